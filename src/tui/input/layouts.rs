//! Finds the Latin key in the place of a letter that is not Latin.

const LATIN: &str = "qwertyuiopasdfghjklzxcvbnm";

/// The same keys in the usual Russian, Ukrainian, Greek and Hebrew layouts. Most terminals give only the letter.
const OTHERS: [&str; 4] = [
    "йцукенгшщзфывапролдячсмить",
    "йцукенгшщзфівапролдячсмить",
    ";ςερτυθιοπασδφγηξκλζχψωβνμ",
    "/'קראטוןםפשדגכעיחלךזסבהנמצ",
];

pub(super) fn latin_key(typed: char) -> char {
    if typed.is_ascii() {
        return typed.to_ascii_lowercase();
    }
    let small = typed.to_lowercase().next().unwrap_or(typed);
    let place = OTHERS.iter().find_map(|layout| layout.chars().position(|letter| letter == small));
    place.and_then(|place| LATIN.chars().nth(place)).unwrap_or(small)
}

/// What Shift makes of a key, on a US keyboard, where that is one of ours.
#[cfg(any(unix, test))]
pub(super) fn shifted(key: char) -> char {
    match key {
        '1' => '!',
        '=' => '+',
        ';' => ':',
        '.' => '>',
        '/' => '?',
        other => other,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_layout_has_a_letter_for_every_key() {
        assert!(OTHERS.iter().all(|layout| layout.chars().count() == LATIN.len()));
        assert_eq!(['у', 'У', 'ε', 'ק', 'E', 'Ф', 'é'].map(latin_key), ['e', 'e', 'e', 'e', 'e', 'a', 'é']);
    }
}
