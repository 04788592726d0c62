//! Another radio's SDP, tidied and parsed a line at a time, so that one bad line costs only itself.

use sdp_types::{Connection, Media, Session};

use super::SdpError;
use crate::wire::{Notes, Rule};

/// A forged SDP could have thousands.
const MOST_LINES: usize = 256;

/// What is left of an SDP once its bad lines are gone.
#[derive(Default)]
pub(super) struct Parsed {
    pub connection: Option<Connection>,
    pub medias: Vec<Media>,
}

/// With single blanks between its words, and none around its `=` or an attribute's `:`.
fn tidy(line: &str) -> Option<(char, String)> {
    let (key, value) = line.split_once('=')?;
    let &[key @ b'a'..=b'z'] = key.trim().as_bytes() else { return None };
    let is_blank = |character: char| character.is_whitespace() || character.is_control();
    let value = value.split(is_blank).filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ");
    match (key, value.split_once(':')) {
        (b'a', Some((name, rest))) => Some(('a', format!("{}:{}", name.trim(), rest.trim()))),
        _ => Some((key.into(), value)),
    }
}

fn tidy_lines(text: &str, notes: &mut Notes) -> Vec<(char, String)> {
    if text.replace("\r\n", "").contains(['\r', '\n']) || !text.ends_with("\r\n") {
        notes.add(Rule::SdpLineEnds, "an SDP line does not end with CR LF");
    }
    let mut lines = Vec::new();
    for line in text.replace("\r\n", "\n").split_terminator(['\r', '\n']).take(MOST_LINES) {
        let Some((key, value)) = tidy(line) else {
            match line.trim() {
                "" => notes.add(Rule::SdpBlanks, "an empty line in the SDP was skipped"),
                _ => notes.add(Rule::SdpBadLine, format_args!("the SDP line `{line}` was skipped")),
            }
            continue;
        };
        // These hold free text, in which blanks are the writer's own affair.
        if !matches!(key, 's' | 'i') && line != format!("{key}={value}") {
            notes.add(Rule::SdpBlanks, format_args!("stray blanks in the SDP line `{line}` were ignored"));
        }
        lines.push((key, value));
    }
    lines
}

/// RFC 4566 clause 5, and then what TS 24.379 adds.
fn check_session_lines(lines: &[(char, String)], notes: &mut Notes) {
    let value_of = |wanted: char| lines.iter().find(|(key, _)| *key == wanted).map(|(_, value)| value.as_str());
    for key in ['o', 's', 't'] {
        if value_of(key).is_none() {
            notes.add(Rule::SdpMissingLine, format_args!("the SDP has no `{key}=` line"));
        }
    }
    if let Some(origin) = value_of('o').filter(|origin| !origin.starts_with("- ")) {
        notes.add(Rule::SdpProfile, format_args!("the user name in `o={origin}` is not `-`"));
    }
    if let Some(name) = value_of('s').filter(|name| *name != "-") {
        notes.add(Rule::SdpProfile, format_args!("`s={name}` is not `s=-`"));
    }
}

pub(super) fn parse(text: &str, notes: &mut Notes) -> Result<Parsed, SdpError> {
    let lines = tidy_lines(text, notes);
    let Some((('v', version), lines)) = lines.split_first() else { return Err(SdpError::NotSdp) };
    if version != "0" {
        return Err(SdpError::NotSdp);
    }
    check_session_lines(lines, notes);

    let mut parsed = Parsed::default();
    // The lines under an `m=` that cannot be read must not pass for those of the one before.
    let mut is_in_bad_section = false;
    for (key, value) in lines {
        let alone = Session::parse(format!("v=0\r\n{key}={value}\r\n").as_bytes());
        if *key == 'm' {
            is_in_bad_section = alone.is_err();
        }
        match alone {
            Ok(_) if is_in_bad_section => {}
            Ok(alone) => parsed.add(alone),
            // It is sound, but has no meaning without the `t=` before it.
            Err(_) if *key == 'r' => {}
            Err(_) => notes.add(Rule::SdpBadLine, format_args!("the SDP line `{key}={value}` was skipped")),
        }
    }
    Ok(parsed)
}

impl Parsed {
    /// Takes what a session of one line holds into the section that is being read.
    fn add(&mut self, line: Session) {
        self.medias.extend(line.medias);
        let Some(media) = self.medias.last_mut() else {
            self.connection = self.connection.take().or(line.connection);
            return;
        };
        media.connections.extend(line.connection);
        media.attributes.extend(line.attributes);
        media.media_title = media.media_title.take().or(line.session_description);
    }
}
