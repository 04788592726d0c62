//! Creating files without losing earlier ones. It touches the file system.

use std::{
    fmt,
    fs::{self, File},
    io,
    path::{Path, PathBuf},
};

use thiserror::Error;

use crate::os::Os;

#[derive(Debug, Error)]
#[error("{} cannot be written: {cause}{}", path.display(), cure(cause))]
pub(crate) struct CannotWrite {
    path: PathBuf,
    cause: io::Error,
}

/// Windows will neither rename nor replace a file that Wireshark or a spreadsheet has open.
fn cure(cause: &io::Error) -> &'static str {
    const SHARING_VIOLATION: i32 = 32;
    let is_in_use = Os::THIS == Os::Windows && cause.raw_os_error() == Some(SHARING_VIOLATION);
    if is_in_use { "; close the program that has it open, or choose another name" } else { "" }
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
    // /dev/stdout may lead to a file, and NUL may pass for one.
    if is_a_device(Os::THIS, path) {
        return Ok((File::create(path).map_err(cannot_write)?, None));
    }
    // The link itself is left alone.
    if path.is_symlink() && fs::metadata(path).is_ok_and(is_worth_keeping) {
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

fn is_a_device(os: Os, path: &Path) -> bool {
    let is_in_dev = path.starts_with("/dev") && !path.starts_with("/dev/shm");
    is_in_dev || (os == Os::Windows && path.as_os_str().eq_ignore_ascii_case("NUL"))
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
    are_distinct_on(Os::THIS, paths)
}

fn are_distinct_on<'a>(os: Os, paths: impl IntoIterator<Item = &'a Path>) -> bool {
    let mut seen = std::collections::HashSet::new();
    for path in paths.into_iter().filter(|path| !is_a_device(os, path)) {
        let Ok(resolved) = fs::canonicalize(path).or_else(|_| std::path::absolute(path)) else { continue };
        let name = resolved.to_string_lossy();
        let name = if os.ignores_case_in_file_names() { name.to_lowercase() } else { name.into() };
        if !is_a_device(os, &resolved) && !seen.insert(name) {
            return false;
        }
    }
    true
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
    fn two_names_are_one_file_where_case_is_ignored() {
        let are_distinct = |os, names: [&str; 2]| are_distinct_on(os, names.map(Path::new));
        assert!(are_distinct(Os::Linux, ["walk.log", "Walk.LOG"]) && !are_distinct(Os::Mac, ["walk.log", "Walk.LOG"]));
        assert!(are_distinct(Os::Windows, ["NUL", "nul"]) && !are_distinct(Os::Linux, ["NUL", "NUL"]));
    }

    #[test]
    fn a_name_cannot_leave_its_folder() {
        assert_eq!(safe_name("../zoë\\\x1b:x"), "..-zoë---x");
    }
}
