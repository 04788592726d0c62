//! The words that narrow a trace, on the screen and in `decode`.

#[derive(Debug, Clone, Default)]
pub(crate) struct Filter(String);

impl Filter {
    pub fn new(words: &str) -> Self {
        Self(words.trim().to_lowercase())
    }

    pub fn words(&self) -> &str {
        &self.0
    }

    /// Every word must be found in the text, and a word after `-` must not. `text` is made only if need be.
    pub fn passes(&self, text: impl FnOnce() -> String) -> bool {
        self.0.is_empty() || self.verdicts(&text()).all(|(is_wanted, is_found)| is_wanted == is_found)
    }

    /// Whether a word after `-` is found in it.
    pub fn excludes(&self, text: &str) -> bool {
        self.verdicts(text).any(|(is_wanted, is_found)| !is_wanted && is_found)
    }

    fn verdicts(&self, text: &str) -> impl Iterator<Item = (bool, bool)> {
        let text = text.to_lowercase();
        self.0.split_whitespace().map(move |word| match word.strip_prefix('-') {
            Some(unwanted) => (false, text.contains(unwanted)),
            None => (true, text.contains(word)),
        })
    }
}
