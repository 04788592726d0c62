//! Who is registered, where they can be reached, and what they have published.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use crate::{
    net::Flow,
    protocol::{
        Moment, earliest,
        sip::{DialogId, PATIENCE, Parties},
    },
    wire::{
        GroupId, UserId,
        sip::{self, FEATURE_TAGS, Uri},
    },
};

/// A user on the move has two.
const MOST_CONTACTS: usize = 4;

/// A user who has been silent this long is asked whether they are there.
const QUIET: Duration = Duration::from_secs(30);

pub(super) struct Contact {
    pub uri: Uri,
    pub flow: Flow,
    pub expiry: Moment,
    pub heard: Moment,
}

/// A subscription to one's own affiliations.
pub(super) struct Watcher {
    pub dialog: DialogId,
    pub expiry: Moment,
}

pub(super) struct Binding {
    pub identity: Uri,
    /// The latest last. A user behind a proxy has none here.
    pub contacts: Vec<Contact>,
    /// The way that our requests take.
    pub flow: Flow,
    /// When to give the user up, if their connection has closed.
    pub unreachable_until: Option<Moment>,
    pub heard: Moment,
    pub is_being_probed: bool,
    pub client_id: Option<String>,
    pub answers_by_itself: bool,
    pub settings_tag: Option<String>,
    pub affiliations_tag: Option<String>,
    pub publication: Option<String>,
    pub groups: BTreeSet<GroupId>,
    pub watcher: Option<Watcher>,
}

impl Binding {
    pub fn new(identity: Uri, flow: Flow, now: Moment) -> Self {
        Self {
            identity,
            contacts: Vec::new(),
            flow,
            unreachable_until: None,
            heard: now,
            is_being_probed: false,
            client_id: None,
            answers_by_itself: true,
            settings_tag: None,
            affiliations_tag: None,
            publication: None,
            groups: BTreeSet::new(),
            watcher: None,
        }
    }

    pub fn is_reachable(&self) -> bool {
        self.unreachable_until.is_none()
    }

    pub fn is_on(&self, flow: Flow) -> bool {
        self.flow == flow || self.contacts.iter().any(|contact| contact.flow == flow)
    }

    /// Returns whether this flow has now been heard twice since the one in use. A REGISTER that was
    /// overtaken on its way can leave us using a path that its sender has given up.
    pub fn note_probe(&mut self, flow: Flow, now: Moment) -> bool {
        let heard_on = |flow| self.contacts.iter().filter(|contact| contact.flow == flow).map(|it| it.heard).max();
        let is_livelier = heard_on(flow) > heard_on(self.flow);
        self.heard = now;
        for contact in self.contacts.iter_mut().filter(|contact| contact.flow == flow) {
            contact.heard = now;
        }
        is_livelier
    }

    pub fn add_contact(&mut self, contact: Contact) {
        self.contacts.retain(|other| !other.uri.is_same_as(&contact.uri));
        self.contacts.push(contact);
        self.contacts.drain(..self.contacts.len().saturating_sub(MOST_CONTACTS));
    }

    /// Removes these, and falls back on the latest that is left. Returns whether the last has gone.
    pub fn remove_contacts(&mut self, is_meant: impl Fn(&Contact) -> bool) -> bool {
        let had_any = !self.contacts.is_empty();
        self.contacts.retain(|contact| !is_meant(contact));
        if let Some(latest) = self.contacts.last().filter(|_| self.contacts.iter().all(|it| it.flow != self.flow)) {
            self.flow = latest.flow;
        }
        had_any && self.contacts.is_empty()
    }

    pub fn lose_flow(&mut self, flow: Flow, now: Moment) {
        self.remove_contacts(|contact| contact.flow == flow);
        if self.flow == flow {
            self.unreachable_until = Some(now + PATIENCE);
        }
    }

    /// For a request from `name` at this server.
    pub fn parties(&self, name: &str) -> Parties {
        let contact = self.contacts.iter().rfind(|contact| contact.flow == self.flow);
        let domain = self.identity.to_string();
        Parties {
            flow: self.flow,
            from: Uri::of_user("mcptt", sip::host_of(&domain).unwrap_or_default()),
            to: self.identity.clone(),
            target: contact.map_or(&self.identity, |contact| &contact.uri).clone(),
            contact: focus(name, self.flow),
        }
    }

    pub fn next_probe(&self) -> Option<Moment> {
        (self.is_reachable() && !self.is_being_probed).then(|| self.heard + QUIET)
    }

    pub fn deadline(&self) -> Option<Moment> {
        let contacts = self.contacts.iter().map(|contact| contact.expiry).min();
        earliest([contacts, self.unreachable_until, self.next_probe(), self.watcher.as_ref().map(|it| it.expiry)])
    }
}

/// Where `name` is at this server, for the client on `flow`.
pub(super) fn uri_of(name: &str, flow: Flow) -> Uri {
    Uri::at(name, flow.local, flow.transport)
}

/// The same as a Contact value.
pub(super) fn focus(name: &str, flow: Flow) -> String {
    format!("<{}>;isfocus;{FEATURE_TAGS}", uri_of(name, flow))
}

/// A user is known by the user part of their SIP identity, whatever its domain, and has one client at a time.
#[derive(Default)]
pub(super) struct Registrar {
    bindings: BTreeMap<UserId, Binding>,
    by_name: BTreeMap<String, UserId>,
}

impl Registrar {
    pub fn len(&self) -> usize {
        self.bindings.len()
    }

    pub fn user_of(&self, identity: &Uri) -> Option<&UserId> {
        self.by_name.get(&identity.name())
    }

    pub fn get(&self, user: &UserId) -> Option<&Binding> {
        self.bindings.get(user)
    }

    pub fn get_mut(&mut self, user: &UserId) -> Option<&mut Binding> {
        self.bindings.get_mut(user)
    }

    pub fn users_on(&self, flow: Flow) -> Vec<UserId> {
        self.bindings.iter().filter(|(_, binding)| binding.is_on(flow)).map(|(user, _)| user.clone()).collect()
    }

    pub fn insert(&mut self, user: UserId, binding: Binding) {
        self.by_name.insert(binding.identity.name(), user.clone());
        self.bindings.insert(user, binding);
    }

    pub fn remove(&mut self, user: &UserId) -> Option<Binding> {
        let binding = self.bindings.remove(user)?;
        self.by_name.remove(&binding.identity.name());
        Some(binding)
    }
}
