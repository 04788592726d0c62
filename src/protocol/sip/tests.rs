use std::time::Duration;

use fastrand::Rng;

use super::*;
use crate::{
    protocol::{Moment, earliest},
    wire::sip::{Challenge, Draft, Method, Refresher, Uri},
};

const CALLER: usize = 0;
const CALLEE: usize = 1;
const SESSION: Duration = Duration::from_secs(90);

/// Two agents over UDP, in virtual time.
struct Pair {
    agents: [Agent; 2],
    news: [Vec<News>; 2],
    /// What each has sent, lost or not.
    sent: [Vec<Message>; 2],
    now: Moment,
    loss: f64,
    random: Rng,
}

fn flow(end: usize) -> Flow {
    let address = |end: usize| ([192, 0, 2, 1 + end as u8], 5060).into();
    Flow::udp(address(end), address(1 - end))
}

fn parties() -> Parties {
    let [from, to] = ["a", "b"].map(|name| Uri::of_user(name, "lab.test"));
    Parties { flow: flow(CALLER), from, target: to.clone(), to, contact: "<sip:a@192.0.2.1>".into() }
}

impl Pair {
    fn new(seed: u64, loss: f64) -> Self {
        let mut random = Rng::with_seed(seed);
        let login = || Some(Login::new("a".into(), "secret".parse().unwrap()));
        let agents = [(); 2].map(|()| Agent::new(random.fork(), login(), SESSION, Refresher::Uac));
        Self { agents, news: Default::default(), sent: Default::default(), now: Moment::default(), loss, random }
    }

    fn run(&mut self, span: Duration) {
        let end = self.now + span;
        loop {
            while self.pass_on(CALLER) | self.pass_on(CALLEE) {}
            if self.now == end {
                return;
            }
            self.now = earliest(self.agents.iter().map(Agent::deadline)).map_or(end, |due| due.min(end));
            for agent in &mut self.agents {
                agent.advance(self.now);
            }
        }
    }

    /// Returns whether this end had anything to send.
    fn pass_on(&mut self, end: usize) -> bool {
        self.news[end].extend(std::iter::from_fn(|| self.agents[end].poll()));
        let sends = self.agents[end].take_sends();
        for (_, message) in &sends {
            if self.random.f64() >= self.loss {
                self.agents[1 - end].receive(flow(1 - end), &Message::decode(&message.encode()).unwrap());
            }
            self.sent[end].push(message.clone());
        }
        !sends.is_empty()
    }

    fn invite(&mut self) -> DialogId {
        let dialog = self.agents[CALLER].open(parties());
        self.agents[CALLER].request(dialog, Method::Invite, Draft::default());
        dialog
    }

    /// Waits for the callee's next request.
    fn incoming(&mut self) -> Option<Incoming> {
        for _ in 0..64 {
            self.run(Duration::from_millis(500));
            if let Some(News::Request(incoming)) =
                self.news[CALLEE].extract_if(.., |news| matches!(news, News::Request(_))).next()
            {
                return Some(incoming);
            }
        }
        None
    }

    fn accept(&mut self, invite: &Incoming) -> Option<DialogId> {
        self.agents[CALLEE].accept(invite.ticket, "<sip:b@192.0.2.2>".into(), Draft::default())
    }

    fn established() -> (Self, [DialogId; 2]) {
        let mut pair = Self::new(1, 0.0);
        let ours = pair.invite();
        let invite = pair.incoming().unwrap();
        let theirs = pair.accept(&invite).unwrap();
        pair.run(Duration::from_secs(1));
        pair.news = Default::default();
        (pair, [ours, theirs])
    }

    fn outcomes(&self, end: usize) -> Vec<&Outcome> {
        self.news[end].iter().filter_map(|news| if let News::Answer(_, it) = news { Some(it) } else { None }).collect()
    }

    fn count_sent(&self, end: usize, name: &str) -> usize {
        self.sent[end].iter().filter(|message| message.name() == name).count()
    }
}

#[test]
fn however_a_call_is_lost_crossed_or_cancelled_nothing_of_it_is_left() {
    for seed in 0..300 {
        let mut pair = Pair::new(seed, 0.3);
        let dialog = pair.invite();
        let invite = pair.incoming();
        let hangs_up_early = seed % 3 == 0;
        if let Some(invite) = &invite {
            pair.agents[CALLEE].respond(invite.ticket, Status::RINGING, Draft::default());
        }
        if hangs_up_early {
            pair.agents[CALLER].hang_up(dialog, Draft::default());
            pair.run(Duration::from_millis(seed % 2 * 700));
        }
        if let Some(invite) = &invite {
            pair.accept(invite);
        }
        pair.run(Duration::from_secs(40));
        assert!(!pair.outcomes(CALLER).is_empty(), "seed {seed}");
        pair.agents[CALLER].hang_up(dialog, Draft::default());
        pair.run(SESSION * 3);
        assert_eq!(pair.agents.each_ref().map(Agent::load), [[0; 3]; 2], "seed {seed}");
    }
}

#[test]
fn a_session_is_refreshed_for_hours_and_ends_when_the_other_end_is_gone() {
    let (mut pair, dialogs) = Pair::established();
    pair.run(Duration::from_secs(3 * 3600));
    assert!(pair.agents[CALLER].is_open(dialogs[CALLER]) && pair.agents[CALLEE].is_open(dialogs[CALLEE]));
    assert_eq!(pair.count_sent(CALLER, "UPDATE"), 240);

    pair.loss = 1.0;
    pair.run(SESSION);
    for news in &pair.news {
        assert!(news.iter().any(|news| matches!(news, News::Ended(_, _, Ending::NotRefreshed))));
    }
}

#[test]
fn invites_that_cross_are_both_told_so() {
    let (mut pair, dialogs) = Pair::established();
    for end in [CALLER, CALLEE] {
        pair.agents[end].request(dialogs[end], Method::Invite, Draft::default());
    }
    pair.run(Duration::from_secs(1));
    for end in [CALLER, CALLEE] {
        assert!(matches!(pair.outcomes(end)[..], [Err(failure)] if failure.has_crossed()));
        assert!(!pair.agents[end].is_busy(dialogs[end]));
    }
}

#[test]
fn a_challenge_is_answered_but_not_for_ever() {
    let mut pair = Pair::new(1, 0.0);
    pair.agents[CALLER].request_alone(parties(), Method::Message, Draft::default());
    let mut proofs = Vec::new();
    while let Some(Incoming { ticket, message, .. }) = pair.incoming() {
        proofs.push(message.header("Proxy-Authorization").is_some());
        let challenge = Challenge::header_value("lab.test", &format!("n{}", proofs.len()), false);
        pair.agents[CALLEE].respond(
            ticket,
            Status::PROXY_CHALLENGE,
            Draft::default().header("Proxy-Authenticate", challenge),
        );
    }
    assert_eq!(proofs, [false, true, true, true]);
    assert!(
        matches!(pair.outcomes(CALLER)[..], [Err(failure)] if failure.to_string().ends_with("check server.password"))
    );
}

#[test]
fn an_invite_that_only_rings_is_given_up() {
    let mut pair = Pair::new(1, 0.0);
    pair.invite();
    let invite = pair.incoming().unwrap();
    pair.agents[CALLEE].respond(invite.ticket, Status::RINGING, Draft::default());
    pair.run(PATIENCE);
    assert_eq!(pair.outcomes(CALLER), [&Err(Failure::NoAnswer)]);
    assert!(matches!(pair.news[CALLEE][..], [News::Cancelled(ticket)] if ticket == invite.ticket));
}

#[test]
fn requests_beyond_the_bound_are_turned_away() {
    let mut pair = Pair::new(1, 0.0);
    for _ in 0..transactions::MOST_SERVED + 10 {
        pair.agents[CALLER].request_alone(parties(), Method::Message, Draft::default());
    }
    pair.run(Duration::ZERO);
    assert_eq!(pair.agents[CALLEE].load(), [0, 0, transactions::MOST_SERVED]);
    assert_eq!(pair.count_sent(CALLEE, "503 Service Unavailable"), 10);
}
