//! `mcptt-info`, which says whom a request is about and how urgent it is (TS 24.379 annex F.1).

use std::time::Duration;

use roxmltree::Node;

use super::{Xml, all, as_id, escaped, text_in};
use crate::wire::{GroupId, UserId};

/// Of what we put in `anyExt`, which other implementations skip.
const OUR_NAMESPACE: &str = "urn:x-talkaround:1";

const LONGEST_ORGANIZATION: usize = 1000;

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display, strum::EnumString)]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub(crate) enum SessionType {
    Prearranged,
    Chat,
    Private,
    /// Any that we do not know.
    Other,
}

/// One user whose raise keeps a group in emergency or imminent peril.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Raiser {
    pub user: UserId,
    pub age: Duration,
}

/// Puts what a server says of a group in order, since its messages can overtake each other.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Revision {
    /// A server that restarts begins another.
    pub series: u32,
    pub number: u64,
}

impl Revision {
    pub fn is_before(self, other: Self) -> bool {
        self.series == other.series && self.number < other.number
    }

    fn read(element: Node<'_, '_>) -> Option<Self> {
        Some(Self {
            series: element.attribute("series")?.parse().ok()?,
            number: element.attribute("number")?.parse().ok()?,
        })
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Info {
    pub access_token: Option<String>,
    pub session_type: Option<SessionType>,
    /// The group in a client's request, and the user in a server's.
    pub request_uri: Option<String>,
    pub calling_user: Option<UserId>,
    pub calling_group: Option<GroupId>,
    pub emergency: Option<bool>,
    pub alert: Option<bool>,
    pub imminent_peril: Option<bool>,
    pub organization: Option<String>,
    pub originated_by: Option<UserId>,
    pub client_id: Option<String>,
    pub alert_received: Option<bool>,

    // Ours. The standard knows one emergency for each group, and not whose it is.
    /// From a server, everyone whose raise is on, the latest first. In a cancellation, the only raises that it ends.
    pub raisers: Vec<Raiser>,
    pub revision: Option<Revision>,
    /// The server can no longer reach the user whose alert this is.
    pub is_contact_lost: bool,
    /// The emergency or imminent peril has ended because its time ran out.
    pub has_lapsed: bool,
}

impl Info {
    /// Such as `emergency=true`, for those that it has.
    pub fn indicators_in_words(&self) -> Vec<String> {
        let indicators = [
            ("emergency", self.emergency),
            ("alert", self.alert),
            ("peril", self.imminent_peril),
            ("receipt", self.alert_received),
        ];
        indicators.into_iter().filter_map(|(name, value)| Some(format!("{name}={}", value?))).collect()
    }

    /// The group that it is about, in a request of either end.
    pub fn group(&self) -> Option<GroupId> {
        self.calling_group.clone().or_else(|| self.request_uri.as_deref().map(GroupId::verbatim))
    }

    fn extension(&self) -> String {
        let mut ours = String::new();
        for Raiser { user, age } in &self.raisers {
            ours += &format!("<raiser id=\"{}\" age-ms=\"{}\"/>", escaped(user.as_str()), age.as_millis());
        }
        if let Some(Revision { series, number }) = self.revision {
            ours += &format!("<revision series=\"{series}\" number=\"{number}\"/>");
        }
        let marks = [("contact-lost", self.is_contact_lost), ("lapsed", self.has_lapsed)];
        for (name, _) in marks.into_iter().filter(|(_, is_set)| *is_set) {
            ours += &format!("<{name}/>");
        }
        if ours.is_empty() {
            return ours;
        }
        format!("<anyExt><talkaround xmlns=\"{OUR_NAMESPACE}\">{ours}</talkaround></anyExt>")
    }
}

fn wrapped(name: &str, wrapper: &str, value: Option<impl ToString>) -> String {
    let Some(value) = value else { return String::new() };
    format!("<{name} type=\"Normal\"><{wrapper}>{}</{wrapper}></{name}>", escaped(&value.to_string()))
}

fn plain(name: &str, value: Option<impl ToString>) -> String {
    value.map(|value| format!("<{name}>{}</{name}>", escaped(&value.to_string()))).unwrap_or_default()
}

fn raiser(element: Node<'_, '_>) -> Option<Raiser> {
    let age = Duration::from_millis(element.attribute("age-ms")?.parse::<u32>().ok()?.into());
    Some(Raiser { user: UserId::verbatim(as_id(element.attribute("id")?)?), age })
}

impl Xml for Info {
    const KIND: &'static str = "application/vnd.3gpp.mcptt-info+xml";
    const ROOT: &'static str = "mcpttinfo";

    fn from_root(root: Node<'_, '_>) -> Self {
        let id = |name| text_in(root, name).filter(|text| as_id(text).is_some());
        let flag = |name| match text_in(root, name)?.to_ascii_lowercase().as_str() {
            "true" | "1" => Some(true),
            "false" | "0" => Some(false),
            _ => None,
        };
        let ours = |name| all(root, name).filter(|element| element.tag_name().namespace() == Some(OUR_NAMESPACE));
        Self {
            access_token: text_in(root, "mcptt-access-token"),
            session_type: text_in(root, "session-type").map(|word| word.parse().unwrap_or(SessionType::Other)),
            request_uri: id("mcptt-request-uri"),
            calling_user: id("mcptt-calling-user-id").as_deref().map(UserId::verbatim),
            calling_group: id("mcptt-calling-group-id").as_deref().map(GroupId::verbatim),
            emergency: flag("emergency-ind"),
            alert: flag("alert-ind"),
            imminent_peril: flag("imminentperil-ind"),
            organization: text_in(root, "mc-org").map(|text| text.chars().take(LONGEST_ORGANIZATION).collect()),
            originated_by: id("originated-by").as_deref().map(UserId::verbatim),
            client_id: id("mcptt-client-id"),
            alert_received: flag("alert-ind-rcvd"),
            raisers: ours("raiser").filter_map(raiser).collect(),
            revision: ours("revision").find_map(Revision::read),
            is_contact_lost: ours("contact-lost").next().is_some(),
            has_lapsed: ours("lapsed").next().is_some(),
        }
    }

    fn to_root(&self) -> String {
        let elements = [
            wrapped("mcptt-access-token", "mcpttString", self.access_token.as_ref()),
            plain("session-type", self.session_type),
            wrapped("mcptt-request-uri", "mcpttURI", self.request_uri.as_ref()),
            wrapped("mcptt-calling-user-id", "mcpttURI", self.calling_user.as_ref()),
            wrapped("mcptt-calling-group-id", "mcpttURI", self.calling_group.as_ref()),
            wrapped("emergency-ind", "mcpttBoolean", self.emergency),
            wrapped("alert-ind", "mcpttBoolean", self.alert),
            wrapped("imminentperil-ind", "mcpttBoolean", self.imminent_peril),
            plain("mc-org", self.organization.as_ref()),
            wrapped("originated-by", "mcpttURI", self.originated_by.as_ref()),
            wrapped("mcptt-client-id", "mcpttString", self.client_id.as_ref()),
            wrapped("alert-ind-rcvd", "mcpttBoolean", self.alert_received),
            self.extension(),
        ];
        format!(
            "<mcpttinfo xmlns=\"urn:3gpp:ns:mcpttInfo:1.0\"><mcptt-Params>{}</mcptt-Params></mcpttinfo>",
            elements.concat()
        )
    }
}
