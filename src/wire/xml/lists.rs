//! The small bodies: affiliations, service settings, and a REFER's list.

use roxmltree::Node;

use super::{Xml, all, as_id, escaped, text_in};
use crate::wire::GroupId;

/// The groups that a client wants, or that a server has given it (TS 24.379 clause 9.3.1).
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Affiliations {
    pub user: String,
    pub client_id: String,
    pub groups: Vec<GroupId>,
    /// Whether the groups are marked `affiliated`, as in a server's NOTIFY.
    pub are_granted: bool,
    pub publication: Option<String>,
}

impl Xml for Affiliations {
    const KIND: &'static str = "application/pidf+xml";
    const ROOT: &'static str = "presence";

    fn from_root(root: Node<'_, '_>) -> Self {
        let holds = |element: &Node<'_, '_>| element.attribute("status").is_none_or(|status| status == "affiliated");
        let ids = all(root, "affiliation").filter(holds).filter_map(|element| as_id(element.attribute("group")?));
        let tuple = all(root, "tuple").next();
        Self {
            user: root.attribute("entity").and_then(as_id).unwrap_or_default().into(),
            client_id: tuple.and_then(|tuple| as_id(tuple.attribute("id")?)).unwrap_or_default().into(),
            groups: ids.map(GroupId::verbatim).collect(),
            are_granted: all(root, "affiliation").any(|element| element.has_attribute("status")),
            publication: text_in(root, "p-id").filter(|text| as_id(text).is_some()),
        }
    }

    fn to_root(&self) -> String {
        let status = if self.are_granted { " status=\"affiliated\"" } else { "" };
        let mut groups = String::new();
        for group in &self.groups {
            groups += &format!("<mc:affiliation group=\"{}\"{status}/>", escaped(group.as_str()));
        }
        let publication = self.publication.as_ref().map(|id| format!("<mc:p-id>{}</mc:p-id>", escaped(id)));
        format!(
            "<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" xmlns:mc=\"urn:3gpp:ns:mcpttPresInfo:1.0\" entity=\"{}\">\
             <tuple id=\"{}\"><status>{groups}</status></tuple>{}</presence>",
            escaped(&self.user),
            escaped(&self.client_id),
            publication.unwrap_or_default()
        )
    }
}

/// RFC 4354.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct PocSettings {
    pub client_id: String,
    pub answers_by_itself: bool,
}

impl Xml for PocSettings {
    const KIND: &'static str = "application/poc-settings+xml";
    const ROOT: &'static str = "poc-settings";

    fn from_root(root: Node<'_, '_>) -> Self {
        let entity = all(root, "entity").next();
        Self {
            client_id: entity.and_then(|entity| as_id(entity.attribute("id")?)).unwrap_or_default().into(),
            answers_by_itself: text_in(root, "answer-mode").as_deref() != Some("manual"),
        }
    }

    fn to_root(&self) -> String {
        let mode = if self.answers_by_itself { "automatic" } else { "manual" };
        format!(
            "<poc-settings xmlns=\"urn:oma:params:xml:ns:poc:poc-settings\"><entity id=\"{}\">\
             <am-settings><answer-mode>{mode}</answer-mode></am-settings></entity></poc-settings>",
            escaped(&self.client_id)
        )
    }
}

/// RFC 4826.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ResourceList(pub Vec<String>);

impl Xml for ResourceList {
    const KIND: &'static str = "application/resource-lists+xml";
    const ROOT: &'static str = "resource-lists";

    fn from_root(root: Node<'_, '_>) -> Self {
        Self(all(root, "entry").filter_map(|entry| entry.attribute("uri")).map(String::from).collect())
    }

    fn to_root(&self) -> String {
        let entries: String = self.0.iter().map(|uri| format!("<entry uri=\"{}\"/>", escaped(uri))).collect();
        format!(
            "<resource-lists xmlns=\"urn:ietf:params:xml:ns:resource-lists\"><list>{entries}</list></resource-lists>"
        )
    }
}
