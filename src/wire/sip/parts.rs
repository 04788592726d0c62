//! A body as a list of parts, whether or not it is `multipart/mixed` (RFC 2046 clause 5.1).

use super::headers::{parameter, token};

pub(crate) const SDP: &str = "application/sdp";

const MOST_PARTS: usize = 16;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Part {
    /// Its media type, in lower case.
    pub kind: String,
    /// Its `Content-ID`, without the brackets.
    pub id: Option<String>,
    pub text: String,
}

impl Part {
    pub fn new(kind: &str, text: String) -> Self {
        Self { kind: kind.into(), id: None, text }
    }

    /// What a body of this `Content-Type` holds. A preamble is skipped, and bare line feeds are taken.
    pub fn split(content_type: &str, body: &str) -> Vec<Self> {
        let kind = token(content_type).to_ascii_lowercase();
        let Some(boundary) = parameter(content_type, "boundary").filter(|_| kind.starts_with("multipart/")) else {
            return if body.is_empty() { Vec::new() } else { vec![Self::new(&kind, body.into())] };
        };
        let delimiter = format!("\n--{boundary}");
        let body = format!("\n{body}");
        let pieces = body.split(&delimiter).skip(1).take_while(|piece| !piece.starts_with("--"));
        pieces.take(MOST_PARTS).map(Self::read).collect()
    }

    /// `piece` begins with the rest of its delimiter's line.
    fn read(piece: &str) -> Self {
        let mut part = Self::new("text/plain", String::new());
        let mut rest = piece.split_once('\n').map_or("", |(_, rest)| rest);
        while let Some((line, after)) = rest.split_once('\n') {
            rest = after;
            let Some((name, value)) = line.split_once(':') else { break };
            if name.trim().eq_ignore_ascii_case("Content-Type") {
                part.kind = token(value).to_ascii_lowercase();
            } else if name.trim().eq_ignore_ascii_case("Content-ID") {
                part.id = Some(value.trim().trim_matches(['<', '>']).into());
            }
        }
        part.text = rest.strip_suffix('\r').unwrap_or(rest).into();
        part
    }

    /// The `Content-Type` and the body that hold these; `None` if there are none.
    pub fn join(parts: &[Self]) -> Option<(String, String)> {
        match parts {
            [] => None,
            [only] => Some((only.kind.clone(), only.text.clone())),
            _ => Some(Self::multipart(parts)),
        }
    }

    fn multipart(parts: &[Self]) -> (String, String) {
        let mut boundary = String::from("part");
        while parts.iter().any(|part| part.text.contains(&format!("\n--{boundary}"))) {
            boundary.push('x');
        }
        let mut body = String::new();
        for Self { kind, id, text } in parts {
            let id = id.as_ref().map(|id| format!("Content-ID: <{id}>\r\n")).unwrap_or_default();
            body += &format!("--{boundary}\r\nContent-Type: {kind}\r\n{id}\r\n{text}\r\n");
        }
        (format!("multipart/mixed;boundary={boundary}"), format!("{body}--{boundary}--\r\n"))
    }
}
