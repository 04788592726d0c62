//! A TOML file as a flat list of keys, each knowing its line. Settings and scenarios share it.

use std::{fmt::Display, fs::File, io::Read, path::Path};

use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use super::Error;
use crate::text;

/// The format version of settings and scenarios that this release writes and reads.
pub(crate) const FORMAT: u32 = 1;

const MAX_FILE_OCTETS: u64 = 8 << 20;

/// One key. Values are kept as text, so that `true` and `"True"` mean the same.
pub(crate) struct Entry {
    pub key: String,
    pub line: usize,
    /// Each value and its line; one unless the key holds a list.
    pub items: Vec<(String, usize)>,
}

impl Entry {
    pub fn error(&self, cause: impl Display) -> Error {
        Error::new(cause).on_line(self.line)
    }

    pub fn single(&self) -> Result<&str, Error> {
        match self.items.as_slice() {
            [(value, _)] => Ok(value),
            _ => Err(self.error(format!("{} takes one value, not a list", self.key))),
        }
    }
}

/// Reads a text file and hands it to `parse`, adding the path to any error.
pub(crate) fn read<T>(path: &Path, parse: impl FnOnce(&str) -> Result<T, Error>) -> Result<T, Error> {
    read_text(path).and_then(|text| parse(&text)).map_err(|error| error.in_file(path))
}

fn read_text(path: &Path) -> Result<String, Error> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_OCTETS + 1).read_to_end(&mut bytes))
        .map_err(|error| Error::new(format!("cannot be read: {error}")))?;
    if bytes.len() as u64 > MAX_FILE_OCTETS {
        return Err(Error::new("is over 8 MiB; is it the right file?"));
    }
    text::decode(&bytes)
        .map_err(|line| Error::new("this is not UTF-8 or UTF-16 text; save the file as UTF-8").on_line(line))
}

/// Every key but `format`, which is checked here.
pub(crate) fn entries(source: &str) -> Result<Vec<Entry>, Error> {
    // The complaints below quote the file.
    if source.lines().filter_map(|line| line.split_once('=')).any(|(key, _)| text::same_word(key.trim(), "gmk_id")) {
        return Err(Error::new("this is a key file; give it with --keys"));
    }
    let table = DeTable::parse(source).map_err(|error| {
        let line = text::line_at(source, error.span().map_or(0, |span| span.start));
        let shown: String = source.lines().nth(line - 1).unwrap_or_default().trim().chars().take(60).collect();
        let is_secret = ["password", "token"].iter().any(|word| shown.to_lowercase().contains(word));
        let place = if is_secret { String::new() } else { format!(", in `{shown}`") };
        Error::new(format!("{}{place}", error.message())).on_line(line)
    })?;
    let line_starts: Vec<_> = source.match_indices('\n').map(|(offset, _)| offset).collect();
    let mut entries = Vec::new();
    flatten(table.get_ref(), "", &|offset| 1 + line_starts.partition_point(|&start| start < offset), &mut entries)?;
    entries.sort_by_key(|entry| entry.line);
    for entry in entries.extract_if(.., |entry| text::same_word(&entry.key, "format")) {
        let format = entry.single()?;
        if format.parse() != Ok(FORMAT) {
            return Err(entry.error(format!(
                "format {format} is unknown; this talkaround reads format {FORMAT}, so try a newer one"
            )));
        }
    }
    Ok(entries)
}

fn flatten(
    table: &DeTable<'_>,
    prefix: &str,
    line_at: &dyn Fn(usize) -> usize,
    out: &mut Vec<Entry>,
) -> Result<(), Error> {
    for (name, value) in table {
        let key = format!("{prefix}{}", name.get_ref());
        let line = line_at(name.span().start);
        let item = |item: &Spanned<DeValue<'_>>| {
            let line = line_at(item.span().start);
            let text = scalar(item.get_ref())
                .ok_or_else(|| Error::new(format!("{key} takes text, a number, true or false")).on_line(line))?;
            Ok((text, line))
        };
        let items = match value.get_ref() {
            DeValue::Table(inner) => {
                flatten(inner, &format!("{key}."), line_at, out)?;
                continue;
            }
            DeValue::Array(items) => items.iter().map(item).collect::<Result<_, Error>>()?,
            _ => vec![item(value)?],
        };
        out.push(Entry { key, line, items });
    }
    Ok(())
}

pub(super) fn scalar(value: &DeValue<'_>) -> Option<String> {
    match value {
        DeValue::String(text) => Some(text.to_string()),
        DeValue::Integer(number) => Some(i128::from_str_radix(number.as_str(), number.radix()).ok()?.to_string()),
        DeValue::Float(number) => Some(number.as_str().into()),
        DeValue::Boolean(flag) => Some(flag.to_string()),
        _ => None,
    }
}
