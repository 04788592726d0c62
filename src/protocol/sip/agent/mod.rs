//! The user agent's core: its dialogs, and their timers.

mod asking;
mod serving;

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    time::Duration,
};

use asking::Outgoing;
use fastrand::Rng;

use super::{
    DialogId, Ending, Incoming, Login, News, Parties, RequestId, TransactionId,
    dialog::Dialog,
    transactions::{Happening, Transactions},
};
use crate::{
    net::Flow,
    protocol::{Moment, Schedule, earliest},
    wire::sip::{DialogName, Draft, Message, Method, Refresher, Status},
};

const ALLOWED: &str = "INVITE, ACK, BYE, CANCEL, OPTIONS, UPDATE, INFO, MESSAGE, NOTIFY";

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Alarm {
    GiveUp(RequestId),
    /// An INVITE that has had a provisional answer has no timer of its own.
    Abort(RequestId),
    RepeatAnswer(DialogId),
    Session(DialogId),
    HangUp(DialogId),
}

pub(crate) struct Agent {
    now: Moment,
    random: Rng,
    login: Option<Login>,
    /// The Session-Expires that we ask for.
    session_interval: Duration,
    /// Who is to refresh a session that the other end begins, if it leaves that to us.
    refresher: Refresher,
    transactions: Transactions,
    dialogs: BTreeMap<DialogId, Dialog>,
    /// By Call-ID and our own tag.
    by_name: HashMap<(String, String), DialogId>,
    outgoing: BTreeMap<RequestId, Outgoing>,
    by_transaction: BTreeMap<TransactionId, RequestId>,
    /// The requests of ours that each dialog has under way.
    by_dialog: BTreeMap<DialogId, Vec<RequestId>>,
    /// Each with the tag that our answers to it bear.
    unanswered: BTreeMap<TransactionId, (Incoming, String)>,
    alarms: Schedule<Alarm>,
    count: u64,
    news: VecDeque<News>,
}

impl Agent {
    pub fn new(random: Rng, login: Option<Login>, session_interval: Duration, refresher: Refresher) -> Self {
        Self {
            now: Moment::default(),
            random,
            login,
            session_interval,
            refresher,
            transactions: Transactions::new(),
            dialogs: BTreeMap::new(),
            by_name: HashMap::new(),
            outgoing: BTreeMap::new(),
            by_transaction: BTreeMap::new(),
            by_dialog: BTreeMap::new(),
            unanswered: BTreeMap::new(),
            alarms: Schedule::default(),
            count: 0,
            news: VecDeque::new(),
        }
    }

    // Inputs and outputs.

    /// Sets the time for all that follows.
    pub fn advance(&mut self, now: Moment) {
        self.now = now;
        self.transactions.advance(now);
        while let Some(alarm) = self.alarms.take_expired(now) {
            match alarm {
                Alarm::GiveUp(request) => self.give_up(request),
                Alarm::Abort(request) => self.abort(request),
                Alarm::RepeatAnswer(dialog) => self.repeat_answer(dialog),
                Alarm::Session(dialog) => self.on_session_timer(dialog),
                Alarm::HangUp(dialog) => drop(self.hang_up(dialog, Draft::default())),
            }
        }
    }

    pub fn receive(&mut self, flow: Flow, message: &Message) {
        self.transactions.receive(self.now, flow, message);
    }

    /// Nothing more can be sent on it, or will come by it.
    pub fn fail_flow(&mut self, flow: Flow) {
        self.transactions.fail_flow(flow);
    }

    /// To be asked until it has no more, after each input.
    pub fn poll(&mut self) -> Option<News> {
        while self.news.is_empty() {
            match self.transactions.happenings.pop_front()? {
                Happening::Request(ticket, flow, message) => {
                    self.serve(Incoming { ticket, flow, dialog: None, message })
                }
                Happening::Ack(ack) => self.on_ack(&ack),
                Happening::Response(transaction, response) => self.on_response(transaction, response),
                Happening::Failed(transaction, failure) => self.on_failure(transaction, failure),
                Happening::Over(transaction) => self.on_over(transaction),
                Happening::Overflow(flow, request) => {
                    self.answer_and_forget(
                        flow,
                        &request,
                        Status::OVERLOADED,
                        &Draft::default().header("Retry-After", 5),
                    );
                }
            }
        }
        self.news.pop_front()
    }

    pub fn take_sends(&mut self) -> Vec<(Flow, Message)> {
        std::mem::take(&mut self.transactions.sends)
    }

    pub fn deadline(&self) -> Option<Moment> {
        earliest([self.transactions.deadline(), self.alarms.deadline()])
    }

    /// How many dialogs, requests of ours and requests of others it is keeping.
    #[cfg(test)]
    pub fn load(&self) -> [usize; 3] {
        [self.dialogs.len(), self.outgoing.len(), self.transactions.served()]
    }

    // Dialogs.

    fn token(&mut self) -> String {
        format!("{:016x}", self.random.u64(..))
    }

    fn add(&mut self, dialog: Dialog) -> DialogId {
        self.count += 1;
        let id = DialogId(self.count);
        // A further answer to a forked INVITE makes a second of one name, which lasts only until its BYE.
        self.by_name.entry((dialog.call_id.clone(), dialog.local_tag.clone())).or_insert(id);
        self.dialogs.insert(id, dialog);
        id
    }

    /// Nothing is sent until the first request.
    pub fn open(&mut self, parties: Parties) -> DialogId {
        let call_id = self.token() + &self.token();
        let tag = self.token();
        self.add(Dialog::ours(parties, call_id, tag))
    }

    /// Forgets it without a word, once our requests in it have been answered.
    pub fn close(&mut self, id: DialogId) {
        let Some(dialog) = self.dialogs.get_mut(&id) else { return };
        dialog.is_open = false;
        dialog.unacknowledged = None;
        for alarm in [Alarm::RepeatAnswer(id), Alarm::Session(id), Alarm::HangUp(id)] {
            self.alarms.stop(&alarm);
        }
        for ticket in self.unanswered_in(id) {
            self.terminate(ticket);
        }
        self.drop_if_done(id);
    }

    fn drop_if_done(&mut self, id: DialogId) {
        if self.is_open(id) || self.by_dialog.contains_key(&id) {
            return;
        }
        if let Some(Dialog { call_id, local_tag, .. }) = self.dialogs.remove(&id) {
            let name = (call_id, local_tag);
            if self.by_name.get(&name) == Some(&id) {
                self.by_name.remove(&name);
            }
        }
    }

    /// Ends a session by BYE, or by CANCEL if it has yet to be answered. Returns the request whose
    /// answer will show that the other end knows.
    pub fn hang_up(&mut self, id: DialogId, farewell: Draft) -> Option<RequestId> {
        let dialog = self.dialogs.get(&id).filter(|dialog| dialog.is_open)?;
        let request =
            if dialog.is_session { Some(self.request(id, Method::Bye, farewell)) } else { self.cancel_invite(id) };
        self.close(id);
        request
    }

    /// Leaves it to the other end to hang up, unless that takes longer than `span`.
    pub fn hang_up_after(&mut self, id: DialogId, span: Duration) {
        self.alarms.start(Alarm::HangUp(id), self.now + span);
    }

    /// Of the other end's doing.
    fn end(&mut self, id: DialogId, ending: Ending) {
        if self.is_open(id) {
            self.news.push_back(News::Ended(id, self.name_of(id), ending));
            self.hang_up(id, Draft::default());
        }
    }

    pub fn is_open(&self, id: DialogId) -> bool {
        self.dialogs.get(&id).is_some_and(|dialog| dialog.is_open)
    }

    /// Whether an INVITE of either end is under way in it, so that there can be no other.
    pub fn is_busy(&self, id: DialogId) -> bool {
        let awaits_ack = self.dialogs.get(&id).is_some_and(|dialog| dialog.unacknowledged.is_some());
        awaits_ack || self.pending_invite(id).is_some() || !self.unanswered_in(id).is_empty()
    }

    /// `None` until the other end has answered.
    pub fn name_of(&self, id: DialogId) -> Option<DialogName> {
        self.dialogs.get(&id)?.name()
    }

    pub fn named(&self, name: &DialogName) -> Option<DialogId> {
        let id = *self.by_name.get(&(name.call_id.clone(), name.local_tag.clone()))?;
        (self.is_open(id) && self.name_of(id).as_ref() == Some(name)).then_some(id)
    }

    /// The dialog of a message that goes either way.
    pub fn dialog_of(&self, message: &Message) -> Option<DialogId> {
        let mut tags = ["To", "From"].into_iter().filter_map(|header| message.tag(header));
        tags.find_map(|tag| self.by_name.get(&(message.call_id(), tag)).copied())
    }

    // Session timers.

    fn restart_session_timer(&mut self, id: DialogId) {
        let timer = self.dialogs.get(&id).filter(|dialog| dialog.is_open).and_then(|dialog| dialog.timer);
        self.alarms.set(Alarm::Session(id), timer.map(|timer| self.now + timer.wait()));
    }

    /// Asks at once whether the other end still has the session. If not, that is news like any other end.
    pub fn refresh(&mut self, id: DialogId) {
        self.request(id, Method::Update, Draft::default());
    }

    fn on_session_timer(&mut self, id: DialogId) {
        match self.dialogs.get(&id).and_then(|dialog| dialog.timer) {
            Some(timer) if timer.is_ours_to_refresh => self.refresh(id),
            _ => self.end(id, Ending::NotRefreshed),
        }
    }
}
