//! Who a request is from. It is settled before anything is kept of the request, so a stranger can
//! neither fill a table nor disturb a dialog.

use std::{collections::BTreeMap, net::SocketAddr, sync::Arc, time::Duration};

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use super::context::Refusal;
use crate::{
    config::lab::Lab,
    net::Flow,
    protocol::Moment,
    wire::sip::{Challenge, DigestAnswer, Message, Status, Uri},
};

const REALM: &str = "talkaround";
const NONCE_LIFE: Duration = Duration::from_secs(600);

/// Only a right password puts one here.
const MOST_NONCES: usize = 4096;

/// Which counts of one nonce have been used. UDP may reorder them.
#[derive(Default)]
struct Counts {
    highest: u32,
    /// Bit n is for the count n below the highest.
    seen: u64,
}

impl Counts {
    /// Returns whether it is new.
    fn take(&mut self, count: u32) -> bool {
        if count > self.highest {
            self.seen = self.seen.checked_shl(count - self.highest).unwrap_or(0);
            self.highest = count;
        }
        let Some(bit) = 1_u64.checked_shl(self.highest - count).filter(|bit| self.seen & bit == 0) else {
            return false;
        };
        self.seen |= bit;
        true
    }
}

pub(super) struct Gate {
    lab: Arc<Lab>,
    trusted: Option<SocketAddr>,
    secret: [u8; 32],
    nonces_issued: u64,
    used: BTreeMap<u64, Counts>,
    /// Nonces up to this one have been forgotten, and so are stale.
    forgotten: u64,
}

impl Gate {
    pub fn new(lab: Arc<Lab>, trusted: Option<SocketAddr>, secret: [u8; 32]) -> Self {
        Self { lab, trusted, secret, nonces_issued: 0, used: BTreeMap::new(), forgotten: 0 }
    }

    pub fn trusts(&self, flow: Flow) -> bool {
        self.trusted == Some(flow.remote)
    }

    /// The SIP identity of a request that has been admitted.
    pub fn identity_of(&self, flow: Flow, request: &Message) -> Option<Uri> {
        request.uri("P-Asserted-Identity").filter(|_| self.trusts(flow)).or_else(|| request.uri("From"))
    }

    /// With passwords, only a request that proves the name in its From gets in.
    pub fn admit(&mut self, now: Moment, flow: Flow, request: &Message) -> Result<(), Refusal> {
        if !self.lab.has_passwords() || self.trusts(flow) {
            return Ok(());
        }
        let Some(answer) = DigestAnswer::all_in(request).into_iter().find(|answer| answer.realm == REALM) else {
            return Err(self.challenge(now, flow, false));
        };
        let name = request.uri("From").map(|from| from.name()).unwrap_or_default();
        let is_theirs = answer.user == name || answer.user.rsplit_once('@').is_some_and(|(user, _)| user == name);
        let password = self.lab.user_named(&name).and_then(|(_, user)| user.password.as_ref()).filter(|_| is_theirs);
        if !password.is_some_and(|password| answer.proves(password.reveal(), request.method())) {
            return Err(Refusal::because(Status::FORBIDDEN, "wrong name or password"));
        }
        if self.take_nonce(now, flow, &answer) { Ok(()) } else { Err(self.challenge(now, flow, true)) }
    }

    /// It is good only from where it was sent to, so one that has been overheard is of no use elsewhere.
    fn nonce(&self, number: u64, issued_secs: u64, flow: Flow) -> String {
        let head = format!("{number:x}.{issued_secs:x}");
        let mut mac = Hmac::<Sha256>::new_from_slice(&self.secret).expect("HMAC takes a key of any length");
        mac.update(format!("{head} {} {}", flow.remote, flow.transport).as_bytes());
        format!("{head}.{}", hex::encode(&mac.finalize().into_bytes()[..16]))
    }

    fn challenge(&mut self, now: Moment, flow: Flow, is_stale: bool) -> Refusal {
        self.nonces_issued += 1;
        let nonce = self.nonce(self.nonces_issued, now.0.as_secs(), flow);
        Refusal::bare(Status::UNAUTHORIZED).header("WWW-Authenticate", Challenge::header_value(REALM, &nonce, is_stale))
    }

    /// Whether the nonce is ours, is fresh, and has not been used with this count.
    fn take_nonce(&mut self, now: Moment, flow: Flow, answer: &DigestAnswer) -> bool {
        let mut numbers = answer.nonce.split('.').map(|digits| u64::from_str_radix(digits, 16).ok());
        let Some((number, issued)) = numbers.next().flatten().zip(numbers.next().flatten()) else { return false };
        let is_fresh = now.0.as_secs().saturating_sub(issued) < NONCE_LIFE.as_secs() && number > self.forgotten;
        if !is_fresh || self.nonce(number, issued, flow) != answer.nonce {
            return false;
        }
        let is_new = self.used.entry(number).or_default().take(answer.count);
        if self.used.len() > MOST_NONCES {
            self.forgotten = self.used.pop_first().map_or(self.forgotten, |(oldest, _)| oldest);
        }
        is_new
    }
}
