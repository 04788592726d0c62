//! The key file. No error here shows any of the file's text, since any part of it could be a key.

use std::{collections::BTreeMap, fmt::Write, path::Path};

use thiserror::Error;
use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use super::{Error, document};
use crate::{
    text,
    wire::{GroupId, InvalidId, srtp::GroupKey},
};

/// The format version of key files that this release writes and reads.
const FORMAT: &str = "1";

#[derive(Debug, Error)]
enum Mistake {
    #[error("this is not TOML; each value needs quotes, as in gmk_id = \"01234567\"")]
    Syntax,
    #[error("this format is unknown; this talkaround reads format {FORMAT}, so try a newer one")]
    Format,
    #[error("a key file has only `format` and [[group]] tables; `talkaround keys new` writes one")]
    NotAKeyFile,
    #[error("a [[group]] has only id, gmk, gmk_id and rand")]
    UnknownField,
    #[error("this [[group]] has no {0}")]
    Missing(&'static str),
    #[error("{0} must be text, in quotes")]
    NotText(&'static str),
    #[error("{0} must be {1} hexadecimal digits")]
    NotHex(&'static str, usize),
    #[error("id: {0}")]
    Id(#[from] InvalidId),
    #[error("this group has a key already")]
    Twice,
    #[error("it has no [[group]], so it would protect nothing")]
    Empty,
}

/// A mistake, and the octet at which it lies.
type Located = (Mistake, usize);

/// The groups that are protected.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Keys(BTreeMap<GroupId, GroupKey>);

impl FromIterator<(GroupId, GroupKey)> for Keys {
    fn from_iter<I: IntoIterator<Item = (GroupId, GroupKey)>>(keys: I) -> Self {
        Self(keys.into_iter().collect())
    }
}

impl Keys {
    pub fn of(&self, group: &GroupId) -> Option<&GroupKey> {
        self.0.get(group)
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn load(path: &Path) -> Result<Self, Error> {
        document::read(path, Self::from_toml)
    }

    pub fn from_toml(source: &str) -> Result<Self, Error> {
        let keys = parse(source).map_err(|(mistake, at)| Error::new(mistake).on_line(text::line_at(source, at)))?;
        if keys.0.is_empty() { Err(Error::new(Mistake::Empty)) } else { Ok(keys) }
    }

    pub fn to_toml(&self) -> String {
        let mut text =
            format!("# Group keys for talkaround --keys. Whoever has this file can listen.\nformat = {FORMAT}\n");
        for (group, GroupKey { gmk, id, rand }) in &self.0 {
            let group = toml::Value::from(group.as_str());
            let [gmk, rand] = [gmk, rand].map(hex::encode);
            let _ =
                write!(text, "\n[[group]]\nid = {group}\ngmk = \"{gmk}\"\ngmk_id = \"{id:08x}\"\nrand = \"{rand}\"\n");
        }
        text
    }
}

fn parse(source: &str) -> Result<Keys, Located> {
    let table = DeTable::parse(source).map_err(|error| (Mistake::Syntax, error.span().map_or(0, |span| span.start)))?;
    // First, since a later format may have anything in it.
    if let Some(format) = field(table.get_ref(), "format")
        && document::scalar(format.get_ref()).as_deref() != Some(FORMAT)
    {
        return Err((Mistake::Format, format.span().start));
    }
    let mut keys = Keys::default();
    for (name, value) in table.get_ref() {
        let groups = match value.get_ref() {
            _ if text::same_word(name.get_ref(), "format") => continue,
            DeValue::Array(groups) if text::same_word(name.get_ref(), "group") => groups,
            _ => return Err((Mistake::NotAKeyFile, name.span().start)),
        };
        for group in groups.iter() {
            let (id, key) = parse_group(group)?;
            if keys.0.insert(id, key).is_some() {
                return Err((Mistake::Twice, group.span().start));
            }
        }
    }
    Ok(keys)
}

fn field<'a, 'i>(table: &'a DeTable<'i>, name: &str) -> Option<&'a Spanned<DeValue<'i>>> {
    table.iter().find(|(key, _)| text::same_word(key.get_ref(), name)).map(|(_, value)| value)
}

fn parse_group(group: &Spanned<DeValue<'_>>) -> Result<(GroupId, GroupKey), Located> {
    let DeValue::Table(table) = group.get_ref() else { return Err((Mistake::NotAKeyFile, group.span().start)) };
    let is_known = |name: &str| ["id", "gmk", "gmk_id", "rand"].iter().any(|known| text::same_word(name, known));
    if let Some(name) = table.keys().find(|name| !is_known(name.get_ref())) {
        return Err((Mistake::UnknownField, name.span().start));
    }
    let text_of = |name| {
        let value = field(table, name).ok_or((Mistake::Missing(name), group.span().start))?;
        let at = value.span().start;
        value.get_ref().as_str().map(|text| Field { name, text, at }).ok_or((Mistake::NotText(name), at))
    };
    let id = text_of("id")?;
    let key = GroupKey {
        gmk: text_of("gmk")?.octets()?,
        id: u32::from_be_bytes(text_of("gmk_id")?.octets()?),
        rand: text_of("rand")?.octets()?,
    };
    Ok((id.text.parse().map_err(|reason| (Mistake::Id(reason), id.at))?, key))
}

struct Field<'a> {
    name: &'static str,
    text: &'a str,
    at: usize,
}

impl Field<'_> {
    /// As key tools print them: in either case, perhaps after `0x`, perhaps in groups.
    fn octets<const N: usize>(&self) -> Result<[u8; N], Located> {
        let digits = self.text.trim().to_lowercase().replace([' ', ':', '-'], "");
        let mut octets = [0; N];
        let decoded = hex::decode_to_slice(digits.strip_prefix("0x").unwrap_or(&digits), &mut octets);
        decoded.map(|()| octets).map_err(|_| (Mistake::NotHex(self.name, 2 * N), self.at))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SAMPLE: &str = include_str!("../../tests/samples/keys-v1/keys.toml");

    #[test]
    fn a_stored_file_opens_whole_and_is_written_back_the_same() {
        let keys = Keys::from_toml(SAMPLE).unwrap();
        let key = keys.of(&"sip:rescue@example.org".parse().unwrap()).unwrap();
        assert_eq!((key.gmk[15], key.id, key.rand[0]), (0x0f, 0x0123_4567, 0x10));
        assert!(keys.of(&"fire".parse().unwrap()).is_some());
        assert_eq!(Keys::from_toml(&keys.to_toml()), Ok(keys.clone()));
        let retyped = SAMPLE.replace("0a0b0c", " 0A:0B:0C ").replace("\"0123", "\"0x0123").replace("gmk_id", "GMK-ID");
        assert_eq!(Keys::from_toml(&retyped), Ok(keys));
    }

    #[test]
    fn a_mistake_is_named_with_its_line_and_never_shows_a_key() {
        for (from, to, complaint) in [
            ("format = 1", "format = 2", "line 1: this format is unknown"),
            ("gmk = \"0001", "gmk = 0001", "line 5: this is not TOML"),
            ("gmk = \"0001", "\"0001", "line 5: this is not TOML"),
            ("gmk = \"0001", "gmk = \"01", "line 5: gmk must be 32 hexadecimal digits"),
            ("gmk = \"0001", "gmk = \"zz01", "line 5: gmk must be 32 hexadecimal digits"),
            ("gmk = \"0001", "000102030405 = \"", "line 5: a [[group]] has only"),
            ("gmk = \"0001", "# ", "line 3: this [[group]] has no gmk"),
            ("\"01234567\"", "1234567", "line 6: gmk_id must be text"),
            ("\"fire\"", "\"sip:rescue@example.org\"", "line 9: this group has a key already"),
            ("\"fire\"", "\"\"", "line 10: id: the name is empty"),
            ("[[group]]", "[[groups]]", "line 3: a key file has only"),
            (SAMPLE, "format = 1", "it has no [[group]]"),
        ] {
            let error = Keys::from_toml(&SAMPLE.replace(from, to)).unwrap_err().to_string();
            assert!(error.starts_with(complaint) && !error.contains("0203"), "{error}");
        }
    }

    #[test]
    fn a_misspelt_group_does_not_leave_the_real_one_clear_without_a_word() {
        let warnings = |groups: &str, name: &str| {
            let mut settings = crate::config::Settings::default();
            settings.set("groups", groups).unwrap();
            settings.keys = Keys::from_toml(&SAMPLE.replace("fire", name)).unwrap();
            settings.warnings().len()
        };
        assert_eq!(warnings("fire,sip:rescue@example.org", "Fire"), 1);
        assert_eq!(warnings("fire,sip:rescue@example.org,ems", "fire"), 0);
        assert_eq!(warnings("fire", "fire"), 0);
    }

    #[test]
    fn a_key_file_given_as_settings_is_named_and_not_quoted() {
        for source in [SAMPLE.into(), SAMPLE.replace("gmk = \"", "gmk = ")] {
            let error = crate::config::Settings::from_toml(&source).unwrap_err().to_string();
            assert_eq!(error, "this is a key file; give it with --keys");
        }
    }
}
