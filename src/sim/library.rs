//! The scenarios that are built into the binary, each under a name such as `alert/receive`.

use include_dir::{Dir, include_dir};

use super::Scenario;
use crate::config::Error;

static FILES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/assets/scenarios");

pub(crate) struct Entry {
    folder: &'static str,
    stem: &'static str,
    source: &'static str,
}

impl Entry {
    pub fn name(&self) -> String {
        format!("{}/{}", self.folder, self.stem)
    }

    pub fn scenario(&self) -> Result<Scenario, Error> {
        self.source.parse()
    }

    /// It goes by its whole name, by either half of that, and by `all`.
    pub fn answers_to(&self, word: &str) -> bool {
        let word = word.trim_end_matches(".toml").trim_end_matches('/');
        [self.folder, self.stem, &self.name(), "all"].iter().any(|name| name.eq_ignore_ascii_case(word))
    }
}

/// Every scenario, in order of name.
pub(crate) fn entries() -> Vec<Entry> {
    let mut entries: Vec<_> = FILES.dirs().flat_map(Dir::files).filter_map(entry).collect();
    entries.sort_by_key(|entry| (entry.folder, entry.stem));
    entries
}

fn entry(file: &'static include_dir::File<'static>) -> Option<Entry> {
    let path = file.path();
    let stem = path.file_name()?.to_str()?.strip_suffix(".toml")?;
    Some(Entry { folder: path.parent()?.to_str()?, stem, source: file.contents_utf8()? })
}
