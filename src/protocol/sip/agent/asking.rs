//! The requests that we send, and what comes of them.

use std::time::Duration;

use super::{ALLOWED, Agent, Alarm};
use crate::{
    protocol::sip::{
        DialogId, Ending, Failure, News, Outcome, PATIENCE, Parties, RequestId, TransactionId,
        dialog::{self, SessionTimer},
    },
    wire::sip::{Challenge, Draft, Message, Method, Refresher, SessionExpires, Status},
};

/// A proxy and a server may each challenge, and a nonce may be stale.
const MOST_TRIES: u8 = 4;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Cancellation {
    NotWanted,
    /// No CANCEL may go before a provisional answer has come.
    Wanted,
    Sent,
}

pub(super) struct Outgoing {
    dialog: DialogId,
    method: Method,
    draft: Draft,
    /// The latest try.
    sent: Option<(TransactionId, Message)>,
    tries: u8,
    has_provisional: bool,
    cancellation: Cancellation,
    /// Whether it has had its one [`News::Answer`].
    is_settled: bool,
    /// For each repeat of the 2xx.
    ack: Option<Message>,
}

impl Agent {
    pub fn request(&mut self, dialog: DialogId, method: Method, draft: Draft) -> RequestId {
        self.count += 1;
        let id = RequestId(self.count);
        let outgoing = Outgoing {
            dialog,
            method,
            draft,
            sent: None,
            tries: 0,
            has_provisional: false,
            cancellation: Cancellation::NotWanted,
            is_settled: false,
            ack: None,
        };
        self.outgoing.insert(id, outgoing);
        self.by_dialog.entry(dialog).or_default().push(id);
        self.alarms.start(Alarm::GiveUp(id), self.now + PATIENCE);
        self.transmit(id);
        id
    }

    /// One that belongs to no dialog, and makes none.
    pub fn request_alone(&mut self, parties: Parties, method: Method, draft: Draft) -> RequestId {
        let dialog = self.open(parties);
        let request = self.request(dialog, method, draft);
        self.close(dialog);
        request
    }

    /// Takes it to have had no answer after this long, in place of 32 s.
    pub fn wait_only(&mut self, request: RequestId, span: Duration) {
        self.alarms.start(Alarm::GiveUp(request), self.now + span);
    }

    fn transmit(&mut self, id: RequestId) {
        let begun = self.compose(id).and_then(|request| {
            let flow = self.dialogs.get(&self.outgoing.get(&id)?.dialog)?.parties.flow;
            Some((self.transactions.begin(self.now, flow, &request)?, request))
        });
        let (Some((transaction, request)), Some(outgoing)) = (begun, self.outgoing.get_mut(&id)) else {
            self.settle(id, Err(Failure::Unreachable));
            return self.forget(id);
        };
        outgoing.tries += 1;
        outgoing.has_provisional = false;
        if let Some((earlier, _)) = outgoing.sent.replace((transaction, request)) {
            self.by_transaction.remove(&earlier);
        }
        self.by_transaction.insert(transaction, id);
    }

    fn compose(&mut self, id: RequestId) -> Option<Message> {
        let Outgoing { dialog, method, draft, .. } = self.outgoing.get(&id)?;
        let dialog = self.dialogs.get_mut(dialog)?;
        let mut head = match &mut self.login {
            Some(login) => login.proof(*method, &dialog.parties.target, &mut self.random),
            None => Draft::default(),
        };
        if matches!(method, Method::Invite | Method::Update) {
            let first = SessionExpires { interval: self.session_interval, refresher: None };
            let expires = dialog.timer.map_or(first, SessionTimer::header);
            head = head.header("Supported", "timer").header("Session-Expires", expires).header("Allow", ALLOWED);
        }
        let sequence = dialog.next_sequence();
        Some(dialog.request(*method, sequence, self.random.u64(..), &head.and(draft)))
    }

    pub(super) fn pending_invite(&self, dialog: DialogId) -> Option<RequestId> {
        let is_pending = |request: &Outgoing| request.method == Method::Invite && !request.is_settled;
        self.by_dialog.get(&dialog)?.iter().copied().find(|id| self.outgoing.get(id).is_some_and(is_pending))
    }

    /// The dialog goes on, if it has begun.
    pub fn cancel_invite(&mut self, dialog: DialogId) -> Option<RequestId> {
        let id = self.pending_invite(dialog)?;
        self.cancel(id);
        Some(id)
    }

    fn cancel(&mut self, id: RequestId) {
        let Some(outgoing) = self.outgoing.get_mut(&id).filter(|it| it.cancellation != Cancellation::Sent) else {
            return;
        };
        outgoing.cancellation = if outgoing.has_provisional { Cancellation::Sent } else { Cancellation::Wanted };
        let cancel =
            outgoing.sent.as_ref().filter(|_| outgoing.has_provisional).and_then(|(_, it)| dialog::cancel_of(it));
        if let Some((cancel, dialog)) = cancel.zip(self.dialogs.get(&outgoing.dialog)) {
            self.transactions.begin(self.now, dialog.parties.flow, &cancel);
        }
    }

    /// An INVITE lives on, since a 2xx may yet come that must be acknowledged and hung up on. So does a BYE,
    /// since nothing else would tell the other end.
    pub(super) fn give_up(&mut self, id: RequestId) {
        let Some(outgoing) = self.outgoing.get(&id).filter(|it| !it.is_settled) else { return };
        if outgoing.method == Method::Invite {
            self.cancel(id);
            self.alarms.start(Alarm::Abort(id), self.now + PATIENCE);
        } else if outgoing.method != Method::Bye {
            self.abort(id);
        }
        self.settle(id, Err(Failure::NoAnswer));
    }

    pub(super) fn abort(&mut self, id: RequestId) {
        if let Some((transaction, _)) = self.outgoing.get(&id).and_then(|outgoing| outgoing.sent.as_ref()) {
            self.transactions.abort(*transaction);
        }
    }

    fn settle(&mut self, id: RequestId, outcome: Outcome) {
        let Some(outgoing) = self.outgoing.get_mut(&id).filter(|it| !it.is_settled) else { return };
        outgoing.is_settled = true;
        self.alarms.stop(&Alarm::GiveUp(id));
        let dialog = outgoing.dialog;
        let is_session = self.dialogs.get(&dialog).is_some_and(|dialog| dialog.is_session);
        match (outgoing.method, &outcome) {
            (Method::Update, Err(Failure::NoAnswer)) => self.end(dialog, Ending::NotRefreshed),
            // Even a refusal shows that the other end is there.
            (Method::Update, _) => self.restart_session_timer(dialog),
            (Method::Invite, Err(_)) if !is_session => self.close(dialog),
            _ => {}
        }
        let is_unknown = is_session && outcome.as_ref().is_err_and(|it| it.status() == Some(Status::NO_SUCH_DIALOG));
        self.news.push_back(News::Answer(id, outcome));
        if is_unknown {
            self.end(dialog, Ending::Unknown);
        }
    }

    pub(super) fn on_failure(&mut self, transaction: TransactionId, failure: Failure) {
        if let Some(&id) = self.by_transaction.get(&transaction) {
            self.settle(id, Err(failure));
        }
    }

    pub(super) fn on_over(&mut self, transaction: TransactionId) {
        if let Some(id) = self.by_transaction.remove(&transaction) {
            self.settle(id, Err(Failure::NoAnswer));
            self.forget(id);
        }
    }

    fn forget(&mut self, id: RequestId) {
        let Some(Outgoing { dialog, .. }) = self.outgoing.remove(&id) else { return };
        self.alarms.stop(&Alarm::Abort(id));
        let requests = self.by_dialog.entry(dialog).or_default();
        requests.retain(|other| *other != id);
        if requests.is_empty() {
            self.by_dialog.remove(&dialog);
            self.drop_if_done(dialog);
        }
    }

    pub(super) fn on_response(&mut self, transaction: TransactionId, response: Message) {
        let Some((&id, status)) = self.by_transaction.get(&transaction).zip(response.status()) else { return };
        if !status.is_final() {
            self.on_provisional(id, status);
        } else if status.is_success() {
            self.on_success(id, response);
        } else if self.can_try_again(id, &response) {
            self.transmit(id);
        } else {
            self.settle(id, Err(Failure::Refused(response)));
        }
    }

    fn on_provisional(&mut self, id: RequestId, status: Status) {
        let Some(outgoing) = self.outgoing.get_mut(&id) else { return };
        outgoing.has_provisional = true;
        if outgoing.cancellation == Cancellation::Wanted {
            self.cancel(id);
        } else if status == Status::RINGING {
            self.news.push_back(News::Ringing(id));
        }
    }

    /// Learns from a refusal that says what would be accepted.
    fn can_try_again(&mut self, id: RequestId, refusal: &Message) -> bool {
        let Some(outgoing) = self.outgoing.get(&id) else { return false };
        let is_pointless = outgoing.method == Method::Invite && !self.is_open(outgoing.dialog);
        if outgoing.is_settled || outgoing.tries >= MOST_TRIES || is_pointless {
            return false;
        }
        if let Some((login, challenge)) = self.login.as_mut().zip(Challenge::of(refusal)) {
            login.learn(challenge);
            return true;
        }
        let least = refusal.seconds("Min-SE").filter(|_| refusal.status() == Some(Status::SESSION_TOO_SHORT));
        let Some(least) = least.map(|seconds| Duration::from_secs(seconds.into())) else { return false };
        self.session_interval = self.session_interval.max(least);
        if let Some(timer) = self.dialogs.get_mut(&outgoing.dialog).and_then(|dialog| dialog.timer.as_mut()) {
            timer.interval = timer.interval.max(least);
        }
        true
    }

    fn on_success(&mut self, id: RequestId, response: Message) {
        let Some(outgoing) = self.outgoing.get(&id) else { return };
        let (dialog_id, method) = (outgoing.dialog, outgoing.method);
        let Some(dialog) = self.dialogs.get_mut(&dialog_id) else { return };
        if let Some(ack) = &outgoing.ack {
            return if response.to_tag() == ack.to_tag() {
                self.transactions.sends.push((dialog.parties.flow, ack.clone()));
            } else {
                self.turn_away_fork(dialog_id, &response);
            };
        }
        let is_first = dialog.remote_tag.is_none() && matches!(method, Method::Invite | Method::Subscribe);
        if is_first {
            dialog.confirm(&response);
        } else if matches!(method, Method::Invite | Method::Update | Method::Subscribe) {
            dialog.follow_contact(&response);
        }
        let is_unwanted = is_first && method == Method::Invite && !dialog.is_open;
        if matches!(method, Method::Invite | Method::Update) {
            dialog.timer = response.session_expires().map(|header| SessionTimer::agreed(header, Refresher::Uac));
            self.restart_session_timer(dialog_id);
        }
        if method == Method::Invite {
            let ack = self.acknowledge(dialog_id, &response);
            self.outgoing.entry(id).and_modify(|outgoing| outgoing.ack = ack);
        }
        if is_unwanted {
            self.request(dialog_id, Method::Bye, Draft::default());
        }
        self.settle(id, if is_unwanted { Err(Failure::Withdrawn) } else { Ok(response) });
    }

    fn acknowledge(&mut self, dialog: DialogId, response: &Message) -> Option<Message> {
        let dialog = self.dialogs.get(&dialog)?;
        let ack = dialog.request(Method::Ack, response.sequence(), self.random.u64(..), &Draft::default());
        self.transactions.sends.push((dialog.parties.flow, ack.clone()));
        Some(ack)
    }

    /// A proxy has forked our INVITE, and a second place has answered (RFC 3261 clause 13.2.2.4).
    fn turn_away_fork(&mut self, first: DialogId, response: &Message) {
        let Some(mut second) = self.dialogs.get(&first).cloned() else { return };
        second.confirm(response);
        second.is_open = true;
        let second = self.add(second);
        self.acknowledge(second, response);
        self.hang_up(second, Draft::default());
    }
}
