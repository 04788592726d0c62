//! Who has said that they are coming to whom, in one group.

use crate::{
    protocol::off_network::context::Context,
    vocabulary::EventKind,
    wire::{GroupId, MAX_ID_OCTETS, UserId, monp::extension::AlertId},
};

const CAPACITY: usize = 512;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Response {
    pub user: UserId,
    pub alerter: UserId,
    /// A standard radio's alert has no identity.
    alert: Option<AlertId>,
}

pub(super) struct Responses {
    group: GroupId,
    all: Vec<Response>,
}

impl Responses {
    pub fn new(group: GroupId) -> Self {
        Self { group, all: Vec::new() }
    }

    pub fn all(&self) -> &[Response] {
        &self.all
    }

    pub fn to<'a>(&'a self, alerter: &'a UserId) -> impl Iterator<Item = &'a UserId> {
        self.all.iter().filter(move |response| response.alerter == *alerter).map(|response| &response.user)
    }

    /// Tells the user, unless it is known already.
    pub fn add(&mut self, cx: &mut Context, user: &UserId, alerter: &UserId, alert: Option<AlertId>) {
        let response = Response { user: user.clone(), alerter: alerter.clone(), alert };
        if self.all.contains(&response) || [user, alerter].iter().any(|name| name.as_str().len() > MAX_ID_OCTETS) {
            return;
        }
        // A flood of forged names must not push out the word that we gave, or that was given to us.
        if self.all.len() >= CAPACITY {
            let is_ours = |response: &Response| response.user == cx.me || response.alerter == cx.me;
            let oldest_other = self.all.iter().position(|response| !is_ours(response));
            self.all.remove(oldest_other.unwrap_or(CAPACITY - 1));
        }
        self.all.push(response);
        cx.ignored = None;
        cx.emit(EventKind::Responding { group: self.group.clone(), user: user.clone(), alerter: alerter.clone() });
    }

    /// This user's alert is over.
    pub fn clear(&mut self, alerter: &UserId) {
        self.all.retain(|response| response.alerter != *alerter);
    }

    /// Whoever was coming for an earlier alert of this user's has not said so of this one.
    pub fn keep_only(&mut self, alerter: &UserId, alert: Option<AlertId>) {
        self.all.retain(|response| response.alerter != *alerter || response.alert == alert);
    }
}
