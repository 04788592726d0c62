//! The requests that we receive. Those that SIP alone can answer are answered here.

use std::time::Duration;

use super::{ALLOWED, Agent, Alarm};
use crate::{
    net::Flow,
    protocol::sip::{
        DialogId, Ending, Incoming, News, PATIENCE, TransactionId,
        dialog::{self, Dialog, SessionTimer, Unacknowledged},
    },
    wire::sip::{Draft, Message, Method, Refresher, SessionExpires, Status},
};

const EXTENSIONS: [&str; 5] = ["timer", "replaces", "tdialog", "norefersub", "multiple-refer"];

/// RFC 3261's T1 and T2.
const FIRST_GAP: Duration = Duration::from_millis(500);
const LONGEST_GAP: Duration = Duration::from_secs(4);

impl Agent {
    /// Whether it is a copy of a request that has been let in already.
    pub fn is_repeat(&self, request: &Message) -> bool {
        self.transactions.is_repeat(request)
    }

    /// Answers a request that was never given to [`Self::receive`], and keeps nothing of it.
    pub fn answer_and_forget(&mut self, flow: Flow, request: &Message, status: Status, draft: &Draft) {
        let tag = self.token();
        self.transactions.sends.push((flow, request.response(flow.remote, status, &tag, draft)));
    }

    pub(super) fn serve(&mut self, mut incoming: Incoming) {
        let verdict = self.screen(&mut incoming);
        let (ticket, dialog) = (incoming.ticket, incoming.dialog);
        let tag = self.token();
        self.unanswered.insert(ticket, (incoming.clone(), tag));
        if let Err((status, draft)) = verdict {
            return self.respond(ticket, status, draft);
        }
        match (incoming.message.method(), dialog) {
            (Method::Cancel, _) => self.on_cancel(&incoming),
            (Method::Options, _) => self.respond(ticket, Status::OK, Draft::default().header("Allow", ALLOWED)),
            (Method::Update, Some(_)) if incoming.message.parts().is_empty() => {
                self.respond(ticket, Status::OK, Draft::default());
            }
            (Method::Bye, Some(dialog)) => {
                self.respond(ticket, Status::OK, Draft::default());
                if self.is_open(dialog) {
                    let text = incoming.message.warnings().first().map(ToString::to_string);
                    self.news.push_back(News::Ended(dialog, self.name_of(dialog), Ending::Bye(text)));
                    self.close(dialog);
                }
            }
            (Method::Bye | Method::Update | Method::Info | Method::Prack, None) => {
                self.respond(ticket, Status::NO_SUCH_DIALOG, Draft::default());
            }
            _ => self.news.push_back(News::Request(incoming)),
        }
    }

    /// Finds its dialog, or the reason for refusing it.
    fn screen(&mut self, incoming: &mut Incoming) -> Result<(), (Status, Draft)> {
        let request = &incoming.message;
        let method = request.method();
        let plainly = |status| (status, Draft::default());
        let not_now = || (Status::SERVER_ERROR, Draft::default().header("Retry-After", 1));
        if method == Method::Cancel {
            return Ok(());
        }
        let mut required = request.tokens("Require");
        required.retain(|extension| !EXTENSIONS.contains(&extension.as_str()));
        if !required.is_empty() {
            return Err((Status::BAD_EXTENSION, Draft::default().header("Unsupported", required.join(", "))));
        }
        let Some(tag) = request.to_tag() else { return Ok(()) };
        let id = *self.by_name.get(&(request.call_id(), tag)).ok_or(plainly(Status::NO_SUCH_DIALOG))?;
        let dialog =
            self.dialogs.get_mut(&id).filter(|it| it.is_from_peer(request) && (it.is_open || method == Method::Bye));
        let dialog = dialog.ok_or(plainly(Status::NO_SUCH_DIALOG))?;
        if !dialog.take_sequence(request) {
            return Err(not_now());
        }
        // RFC 3261 clause 14.2.
        if method == Method::Invite && self.pending_invite(id).is_some() {
            return Err(plainly(Status::CROSSED));
        }
        if method == Method::Invite && !self.unanswered_in(id).is_empty() {
            return Err(not_now());
        }
        incoming.dialog = Some(id);
        Ok(())
    }

    fn on_cancel(&mut self, cancel: &Incoming) {
        let invite = self.transactions.cancelled_by(cancel.flow, &cancel.message);
        self.respond(
            cancel.ticket,
            if invite.is_some() { Status::OK } else { Status::NO_SUCH_DIALOG },
            Draft::default(),
        );
        if let Some(invite) = invite.filter(|invite| self.unanswered.contains_key(invite)) {
            self.terminate(invite);
        }
    }

    pub(super) fn terminate(&mut self, ticket: TransactionId) {
        self.respond(ticket, Status::TERMINATED, Draft::default());
        self.news.push_back(News::Cancelled(ticket));
    }

    pub(super) fn unanswered_in(&self, dialog: DialogId) -> Vec<TransactionId> {
        let in_it = self.unanswered.values().filter(|(incoming, _)| incoming.dialog == Some(dialog));
        in_it.map(|(incoming, _)| incoming.ticket).collect()
    }

    /// Accepts an INVITE or a SUBSCRIBE that begins a dialog. `None` if it has been cancelled.
    pub fn accept(&mut self, ticket: TransactionId, contact: String, draft: Draft) -> Option<DialogId> {
        let (incoming, tag) = self.unanswered.get(&ticket)?;
        let id = self.add(Dialog::theirs(incoming, contact, tag.clone()));
        self.unanswered.get_mut(&ticket)?.0.dialog = Some(id);
        self.respond(ticket, Status::OK, draft);
        Some(id)
    }

    /// A second final answer is not sent.
    pub fn respond(&mut self, ticket: TransactionId, status: Status, draft: Draft) {
        let Some((incoming, tag)) = self.unanswered.remove(&ticket) else { return };
        let accepted_in = incoming.dialog.filter(|_| status.is_success());
        let head = accepted_in.map(|dialog| self.take_request(dialog, &incoming.message)).unwrap_or_default();
        let response = incoming.message.response(incoming.flow.remote, status, &tag, &head.and(&draft));
        self.transactions.respond(self.now, ticket, &response);
        if !status.is_final() {
            self.unanswered.insert(ticket, (incoming, tag));
        } else if let Some(id) = accepted_in.filter(|_| response.method() == Method::Invite) {
            let waiting = Unacknowledged { response, flow: incoming.flow, gap: FIRST_GAP, until: self.now + PATIENCE };
            self.dialogs.entry(id).and_modify(|dialog| dialog.unacknowledged = Some(waiting));
            self.alarms.start(Alarm::RepeatAnswer(id), self.now + FIRST_GAP);
        }
    }

    /// Brings a dialog up to date with a request that we accept. Returns what the 2xx must say of that.
    fn take_request(&mut self, id: DialogId, request: &Message) -> Draft {
        let method = request.method();
        let Some(dialog) = self.dialogs.get_mut(&id).filter(|_| dialog::takes_contact(method)) else {
            return Draft::default();
        };
        dialog.follow_contact(request);
        let head = Draft::default().header("Contact", &dialog.parties.contact);
        if !matches!(method, Method::Invite | Method::Update) {
            return head;
        }
        // RFC 4028 clause 9.
        let knows_timers =
            ["Supported", "Require"].iter().any(|name| request.tokens(name).iter().any(|it| it == "timer"));
        let asked = request.session_expires();
        let refresher =
            if knows_timers { asked.and_then(|it| it.refresher).unwrap_or(self.refresher) } else { Refresher::Uas };
        let agreed = SessionExpires {
            interval: asked.map_or(self.session_interval, |it| it.interval),
            refresher: Some(refresher),
        };
        dialog.timer = Some(SessionTimer::agreed(agreed, Refresher::Uas));
        self.restart_session_timer(id);
        head.header_if_any("Require", knows_timers.then_some("timer"))
            .header("Session-Expires", agreed)
            .header("Allow", ALLOWED)
    }

    pub(super) fn repeat_answer(&mut self, id: DialogId) {
        let Some(waiting) = self.dialogs.get_mut(&id).and_then(|dialog| dialog.unacknowledged.as_mut()) else { return };
        if self.now >= waiting.until {
            return self.end(id, Ending::NotAcknowledged);
        }
        self.transactions.sends.push((waiting.flow, waiting.response.clone()));
        waiting.gap = (waiting.gap * 2).min(LONGEST_GAP);
        self.alarms.start(Alarm::RepeatAnswer(id), (self.now + waiting.gap).min(waiting.until));
    }

    pub(super) fn on_ack(&mut self, ack: &Message) {
        let Some(id) = self.dialog_of(ack) else { return };
        let is_its = |waiting: &mut Unacknowledged| waiting.response.sequence() == ack.sequence();
        if self.dialogs.get_mut(&id).and_then(|dialog| dialog.unacknowledged.take_if(is_its)).is_some() {
            self.alarms.stop(&Alarm::RepeatAnswer(id));
            self.news.push_back(News::Acknowledged(id));
        }
    }
}
