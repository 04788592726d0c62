//! A message as the trace and the log show it.

use serde_json::{Value, json};
use sipx_sip::Header;

use super::Message;
use crate::wire::xml::{self, Info, Xml};

impl Message {
    /// The name, and the few values that tell one message of a kind from the next.
    pub(crate) fn summary(&self) -> String {
        let mut words = vec![self.status_in_words().unwrap_or_else(|| self.name().into())];
        if self.status().is_some() {
            words.push(format!("({})", self.method().name()));
        }
        words.extend(self.token("Event"));
        words.extend(self.header("Replaces").map(|_| "with Replaces".into()));
        words.extend(Info::of(self).ok().flatten().iter().flat_map(Info::indicators_in_words));
        words.extend(self.warnings().iter().map(|warning| format!("[{warning}]")));
        words.join(" ")
    }

    /// The first line's values, each header under its name in lower case, and the body.
    pub(crate) fn fields(&self) -> Vec<(String, Value)> {
        let mut fields = vec![("method".to_owned(), json!(self.method().name()))];
        fields.extend(self.target().map(|target| ("uri".into(), json!(target.to_string()))));
        fields.extend(self.status().map(|status| ("status".into(), json!(status.code()))));
        for (name, value) in self.header_lines() {
            let name = name.to_ascii_lowercase().replace('-', "_");
            match fields.iter_mut().find(|(earlier, _)| *earlier == name) {
                Some((_, Value::String(earlier))) => *earlier += &format!(", {value}"),
                Some(_) => {}
                None => fields.push((name, json!(value))),
            }
        }
        if !self.parsed().body().is_empty() {
            fields.push(("body".into(), json!(self.body())));
        }
        fields
    }

    fn header_lines(&self) -> impl Iterator<Item = (String, String)> {
        let line = |header: &Header| (header.name().to_string(), String::from_utf8_lossy(&header.value()).into_owned());
        self.parsed().headers().iter().map(line)
    }

    /// Its text a line at a time, with each XML element on a line of its own.
    pub(crate) fn lines(&self) -> Vec<String> {
        let text = String::from_utf8_lossy(&self.encode()).into_owned();
        let (head, body) = text.split_once("\r\n\r\n").unwrap_or((&text, ""));
        let mut lines: Vec<_> = head.lines().map(String::from).collect();
        if !body.is_empty() {
            lines.push(String::new());
        }
        for line in body.lines() {
            lines.extend(xml::elements_in(line));
        }
        lines
    }

    /// A copy without what proves who its sender is, since a password can be guessed from a digest.
    /// `None` if it has nothing to hide.
    pub(crate) fn redacted(&self) -> Option<Self> {
        let mut octets = self.encode();
        if blank_secrets(&mut octets) { Self::decode(&octets).ok() } else { None }
    }
}

/// Overwrites a digest's response and an access token. Returns whether there was either.
pub(crate) fn blank_secrets(octets: &mut [u8]) -> bool {
    blank(octets, b"response=\"", b"\"") | blank(octets, b"access-token type=\"Normal\"><mcpttString>", b"<")
}

/// Overwrites what stands between each `after` and the next `until`. Returns whether there was any.
fn blank(octets: &mut [u8], after: &[u8], until: &[u8]) -> bool {
    let find = |within: &[u8], wanted: &[u8]| within.windows(wanted.len()).position(|each| each == wanted);
    let mut at = 0;
    while let Some(found) = find(&octets[at..], after) {
        let start = at + found + after.len();
        at = start + find(&octets[start..], until).unwrap_or(0);
        octets[start..at].fill(b'x');
    }
    at > 0
}
