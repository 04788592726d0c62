//! Creating files without losing earlier ones. It touches the file system.

use std::{
    fmt,
    fs::{self, File},
    io,
    path::{Path, PathBuf},
};

use thiserror::Error;

#[derive(Debug, Error)]
#[error("{} cannot be written: {cause}", path.display())]
pub(crate) struct CannotWrite {
    path: PathBuf,
    cause: io::Error,
}

/// An earlier file that was in the way.
#[derive(Debug)]
pub(crate) struct MovedAside {
    from: PathBuf,
    to: PathBuf,
}

impl fmt::Display for MovedAside {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the earlier {} is now {}", self.from.display(), self.to.display())
    }
}

/// Creates `path` for writing. A file with something in it is first moved aside.
pub(crate) fn create(path: &Path) -> Result<(File, Option<MovedAside>), CannotWrite> {
    let cannot_write = |cause| CannotWrite { path: path.into(), cause };
    let is_worth_keeping = |file: fs::Metadata| file.is_file() && file.len() > 0;
    // The link itself is left alone, and so is all of /dev: /dev/stdout may lead to a file.
    if path.is_symlink() && !path.starts_with("/dev") && fs::metadata(path).is_ok_and(is_worth_keeping) {
        return create(&fs::canonicalize(path).map_err(cannot_write)?);
    }
    let mut moved = None;
    if fs::symlink_metadata(path).is_ok_and(is_worth_keeping) {
        let aside = unused(path);
        fs::rename(path, &aside).map_err(cannot_write)?;
        moved = Some(MovedAside { from: path.into(), to: aside });
    }
    Ok((File::create(path).map_err(cannot_write)?, moved))
}

/// `path`, or if that exists, the first of `NAME.1.EXT`, `NAME.2.EXT` and so on that does not.
pub(crate) fn unused(path: &Path) -> PathBuf {
    let extension = path.extension().map(|extension| format!(".{}", extension.display())).unwrap_or_default();
    let numbered = (1_u64..).map(|number| path.with_extension(format!("{number}{extension}")));
    [path.into()]
        .into_iter()
        .chain(numbered)
        .find(|path: &PathBuf| fs::symlink_metadata(path).is_err())
        .unwrap_or_default()
}

/// Whether no file is named twice. A device such as `/dev/null` may be.
pub(crate) fn are_distinct<'a>(paths: impl IntoIterator<Item = &'a Path>) -> bool {
    let mut seen = std::collections::HashSet::new();
    let mut resolved = paths.into_iter().flat_map(|path| fs::canonicalize(path).or_else(|_| std::path::absolute(path)));
    resolved.all(|path| path.starts_with("/dev") || seen.insert(path))
}

/// Text from anywhere, as part of a file name on any system.
pub(crate) fn safe_name(text: &str) -> String {
    let safe: String = text.chars().map(|c| if c.is_alphanumeric() || c == '.' { c } else { '-' }).collect();
    safe[..safe.floor_char_boundary(80)].into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn earlier_files_are_kept() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("walk.jsonl");
        for text in ["first", "second", "third"] {
            assert_eq!(create(&path).unwrap().1.is_some(), text != "first");
            fs::write(&path, text).unwrap();
        }
        let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
        assert_eq!(["walk.1.jsonl", "walk.2.jsonl", "walk.jsonl"].map(read), ["first", "second", "third"]);
    }

    #[test]
    fn a_name_cannot_leave_its_folder() {
        assert_eq!(safe_name("../zoë\\\x1b:x"), "..-zoë---x");
    }
}
