//! Keeps the parts of the manual that come from the code up to date.

use std::{env, fs, path::Path};

/// Fails unless the page has `fresh` between `<!-- NAME -->` and the next `<!-- end`. With
/// `UPDATE_DOCS` set, it writes it there instead.
pub(crate) fn check_section(page: &str, name: &str, fresh: &str) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(page);
    let start = format!("<!-- {name} -->\n");
    let text = fs::read_to_string(&path).unwrap().replace("\r\n", "\n");
    let (before, rest) = text.split_once(&start).unwrap();
    let (present, after) = rest.split_at(rest.find("<!-- end").unwrap());
    if env::var_os("UPDATE_DOCS").is_some() {
        fs::write(path, format!("{before}{start}{fresh}{after}")).unwrap();
    } else {
        assert!(present == fresh, "{page} is stale; run this test again with UPDATE_DOCS=1");
    }
}
