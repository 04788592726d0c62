//! Notices that a private call's peer has just hung up, so that an answer meant for them does not go to the group.

use std::time::Duration;

use crate::{
    protocol::{Talk, view::View},
    vocabulary::{PrivateState, Scope},
    wire::UserId,
};

/// About as long as it takes to see that the call has gone.
const REACTION: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct HangUp(Option<(UserId, Duration)>);

impl HangUp {
    pub fn follow(&mut self, before: &View, after: &View, now: Duration) {
        let Some(call) = before.private_call(&before.target).filter(|call| call.state == PrivateState::InCall) else {
            return;
        };
        let has_ended = after.private_call(&before.target).is_some_and(|call| call.state == PrivateState::Ended);
        // Someone who was talking has been cut off, and knows it. Someone in trouble must be heard by anyone.
        let is_unaware = before.talk == Talk::Off;
        let is_in_trouble = after.groups.iter().any(|group| group.has_own_raise || group.own_alert.is_some());
        if has_ended && is_unaware && !is_in_trouble && !matches!(after.target, Scope::Private(_)) {
            self.0 = Some((call.peer.clone(), now + REACTION));
        }
    }

    /// The peer, if a press now was probably meant for them. Only one press is doubted.
    pub fn take_if_recent(&mut self, now: Duration) -> Option<UserId> {
        self.0.take().filter(|(_, until)| now < *until).map(|(peer, _)| peer)
    }

    /// The user has given a command since, so they know where they are.
    pub fn forget(&mut self) {
        self.0 = None;
    }
}
