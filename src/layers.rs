//! Holds the source to the table of modules in the architecture page.

use std::{
    fs,
    path::{Path, PathBuf},
};

const PAGE: &str = include_str!("../docs/architecture.md");

/// They exist only for tests, and may reach anywhere.
const SCAFFOLDING: [&str; 5] = ["fuzz", "layers", "lib", "main", "manual"];

/// What a module that touches nothing may not name.
const OUTSIDE: [&str; 19] = [
    "Instant",
    "SystemTime::now",
    "UdpSocket",
    "fs::",
    "File::",
    "thread::",
    "env::",
    "process::",
    "print!",
    "println!",
    "Rng::new",
    "tokio",
    "socket2",
    "cpal",
    "Sockets::",
    "Paths::",
    "Listeners::",
    "system::",
    "Audio::start",
];

struct Layer {
    name: &'static str,
    touches_nothing: bool,
}

/// From the top down.
fn layers() -> Vec<Layer> {
    let rows = PAGE.lines().skip_while(|line| !line.starts_with("| `src/`")).skip(2);
    let layer = |row: &'static str| Layer {
        name: row.split('`').nth(1).unwrap().trim_end_matches('/').trim_end_matches(".rs"),
        touches_nothing: row.ends_with("| nothing |"),
    };
    rows.take_while(|row| row.starts_with('|')).map(layer).collect()
}

struct Source {
    /// From `src/`.
    path: PathBuf,
    module: String,
    /// Without its comments and its tests.
    code: String,
    has_header: bool,
}

fn collect(root: &Path, folder: &Path, sources: &mut Vec<Source>) {
    for entry in fs::read_dir(root.join(folder)).unwrap() {
        let path = folder.join(entry.unwrap().file_name());
        if path.file_stem().unwrap() == "tests" {
            continue;
        }
        if root.join(&path).is_dir() {
            collect(root, &path, sources);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let text = fs::read_to_string(root.join(&path)).unwrap();
            let lines = text.lines().take_while(|line| *line != "mod tests {");
            let code: Vec<_> = lines.filter(|line| !line.trim_start().starts_with("//")).collect();
            let module = path.with_extension("").iter().next().unwrap().to_string_lossy().into();
            sources.push(Source { path, module, code: code.join("\n"), has_header: text.starts_with("//! ") });
        }
    }
}

fn sources() -> Vec<Source> {
    let mut sources = Vec::new();
    collect(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), Path::new(""), &mut sources);
    sources.retain(|source| !SCAFFOLDING.contains(&source.module.as_str()));
    sources
}

fn first_word(text: &str) -> &str {
    text.trim_start().split(|it: char| !it.is_alphanumeric() && it != '_').next().unwrap_or_default()
}

/// The first name of each path that follows `root`, as in `crate::a` or `crate::{a::b, c}`.
fn names_after<'a>(code: &'a str, root: &str) -> Vec<&'a str> {
    let mut names = Vec::new();
    for (at, _) in code.match_indices(root) {
        let rest = &code[at + root.len()..];
        names.push(first_word(rest));
        let mut depth = 0;
        for (at, character) in rest.char_indices() {
            depth += i32::from(character == '{') - i32::from(character == '}');
            if depth == 0 {
                break;
            }
            if depth == 1 && matches!(character, '{' | ',') {
                names.push(first_word(&rest[at + 1..]));
            }
        }
    }
    names.retain(|name| !name.is_empty());
    names
}

impl Source {
    /// What it takes from the root of the crate, by either way of getting there.
    fn imports(&self) -> Vec<&str> {
        let depth = self.path.iter().count() - usize::from(self.path.ends_with("mod.rs"));
        [names_after(&self.code, "crate::"), names_after(&self.code, &"super::".repeat(depth))].concat()
    }
}

#[test]
fn imports_are_found_however_they_are_written() {
    let code = "use crate::{a::{b, c}, d,\n e::f,\n};\nfn g() { crate::h::i(j, k) }";
    assert_eq!(names_after(code, "crate::"), ["a", "d", "e", "h"]);
    let source = |path: &str| Source {
        path: path.into(),
        module: "wire".into(),
        code: "use super::tui;".into(),
        has_header: true,
    };
    assert_eq!(source("wire/mod.rs").imports(), ["tui"]);
    assert!(source("wire/sdp.rs").imports().is_empty());
}

#[test]
fn no_module_imports_one_above_it() {
    let layers = layers();
    let row_of = |module: &str| layers.iter().position(|layer| layer.name == module);
    for source in sources() {
        let path = source.path.display();
        let own = row_of(&source.module).unwrap_or_else(|| panic!("{path} is not in docs/architecture.md"));
        for import in source.imports() {
            // Whatever else the root offers, it has from the vocabulary.
            let row = row_of(import).or(row_of("vocabulary"));
            assert!(row >= Some(own), "{path} imports {import}, which is above it");
        }
    }
}

#[test]
fn the_core_touches_nothing() {
    let core: Vec<_> = layers().iter().filter(|layer| layer.touches_nothing).map(|layer| layer.name).collect();
    assert!(core.contains(&"radio") && core.contains(&"protocol"), "{core:?}");
    for source in sources().iter().filter(|source| core.contains(&source.module.as_str())) {
        for name in OUTSIDE {
            assert!(!source.code.contains(name), "{} uses {name}", source.path.display());
        }
    }
}

#[test]
fn every_file_opens_by_saying_what_it_is_for() {
    for source in sources() {
        assert!(source.has_header, "{}", source.path.display());
    }
}
