//! What the server does with clients that misbehave. Those that behave are in the scenario library.

use std::time::Duration;

use super::*;
use crate::wire::{
    Ssrc,
    floor::{Kind, Message as FloorMessage},
    rtp::Rtp,
    sip::{Challenge, DialogName, Draft, FOR_EVER, Message, Method, Part, SDP, Status, Uri},
    xml::{Info, SessionType, Xml},
};

const PASSWORDS: &str = "users.alice.password = 'a'\nusers.bob.password = 'b'\nusers.eve.password = 'e'";
const FIRE: &str = "sip:fire@talkaround.local";
const SERVER: [u8; 4] = [192, 0, 2, 100];

/// Someone who sends by hand, from one address and in one name.
#[derive(Clone, Copy)]
struct Sender {
    host: u8,
    name: &'static str,
    login: &'static str,
    password: &'static str,
}

const ALICE: Sender = Sender { host: 1, name: "alice", login: "alice", password: "a" };
const BOB: Sender = Sender { host: 2, name: "bob", login: "bob", password: "b" };
const EVE: Sender = Sender { host: 3, name: "eve", login: "eve", password: "e" };

impl Sender {
    fn flow(self, own_port: u16, servers_port: u16) -> Flow {
        Flow::udp((SERVER, servers_port).into(), ([192, 0, 2, self.host], own_port).into())
    }

    /// Its speech port is odd, as that of a socket that the system picked may be.
    fn offer(self) -> Draft {
        let sdp = format!(
            "v=0\r\no=- 1 1 IN IP4 192.0.2.{0}\r\ns=-\r\nc=IN IP4 192.0.2.{0}\r\nt=0 0\r\nm=audio 4001 RTP/AVP 96\r\n\
             a=rtpmap:96 AMR-WB/16000\r\nm=application 4004 udp MCPTT\r\n",
            self.host
        );
        Draft::default().part(Part::new(SDP, sdp))
    }
}

struct Bench {
    server: Server,
    now: Moment,
    count: u32,
    events: Vec<EventKind>,
}

fn about_fire(info: Info) -> Part {
    Info { session_type: Some(SessionType::Chat), request_uri: Some(FIRE.into()), ..info }.part()
}

impl Bench {
    fn new(file: &str) -> Self {
        let media = Description::consecutive(SERVER.into(), 6000, false);
        let setup =
            Setup { lab: Arc::new(Lab::from_toml(file).unwrap()), trusted: None, media, secret: [7; 32], traces: true };
        Self {
            server: Server::new(setup, fastrand::Rng::with_seed(1)),
            now: Moment::default(),
            count: 0,
            events: Vec::new(),
        }
    }

    /// Returns what the server sends.
    fn deliver(&mut self, channel: Channel, flow: Flow, octets: Vec<u8>) -> Vec<(Flow, Channel, Arc<[u8]>)> {
        self.server.handle(self.now, Input::Arrival(&Arrival::by_flow(channel, flow, octets)));
        let mut outputs = Vec::new();
        self.server.drain(&mut outputs);
        let mut sent = Vec::new();
        for output in outputs {
            match output {
                Output::Send { flow, channel, octets } => sent.push((flow, channel, octets)),
                Output::Event(event) => self.events.push(event),
                Output::Keep(_) => {}
            }
        }
        sent
    }

    fn compose(&mut self, sender: Sender, method: Method, dialog: Option<&DialogName>, draft: &Draft) -> Message {
        self.count += 1;
        let fresh = DialogName { call_id: self.count.to_string(), local_tag: "t".into(), remote_tag: String::new() };
        let DialogName { call_id, local_tag, remote_tag } = dialog.unwrap_or(&fresh);
        let me = Uri::of_user(sender.name, "talkaround.local");
        let head = Draft::default()
            .header("Via", format_args!("SIP/2.0/UDP 192.0.2.{};branch=z9hG4bK{}", sender.host, self.count))
            .header("From", format_args!("<{me}>;tag={local_tag}"))
            .header("To", if dialog.is_some() { format!("<{me}>;tag={remote_tag}") } else { format!("<{me}>") })
            .header("Call-ID", call_id)
            .header("CSeq", format_args!("{} {}", self.count, method.name()))
            .header("Contact", format_args!("<sip:{}@192.0.2.{}>", sender.name, sender.host));
        Message::request(method, &Uri::of_host("talkaround.local"), &head.and(draft))
    }

    fn answer_to(&mut self, sender: Sender, request: &Message) -> Message {
        let sent = self.deliver(Channel::Sip, sender.flow(5060, 5060), request.encode());
        let mut messages = sent.iter().filter_map(|(.., octets)| Message::decode(octets).ok());
        messages.find(|message| message.status().is_some_and(Status::is_final)).unwrap()
    }

    /// The draft with an answer to the challenge that it gets, if it gets one.
    fn prove(&mut self, sender: Sender, method: Method, draft: Draft) -> Draft {
        let bare = self.compose(sender, Method::Prack, None, &Draft::default());
        let challenge = Challenge::of(&self.answer_to(sender, &bare));
        let proof =
            challenge.map(|it| it.answer(sender.login, sender.password, method.name(), "sip:talkaround.local", 1, "c"));
        draft.header_if_any("Authorization", proof)
    }

    fn ask(&mut self, sender: Sender, method: Method, dialog: Option<&DialogName>, draft: Draft) -> Message {
        let draft = self.prove(sender, method, draft);
        let request = self.compose(sender, method, dialog, &draft);
        self.answer_to(sender, &request)
    }

    fn code(&mut self, sender: Sender, method: Method, dialog: Option<&DialogName>, draft: Draft) -> u16 {
        self.ask(sender, method, dialog, draft).status().unwrap().code()
    }

    fn register(&mut self, sender: Sender) -> u16 {
        self.code(sender, Method::Register, None, Draft::default())
    }

    /// Returns the dialog as the sender knows it.
    fn join(&mut self, sender: Sender) -> DialogName {
        assert_eq!(self.register(sender), 200);
        let answer = self.ask(sender, Method::Invite, None, sender.offer().part(about_fire(Info::default())));
        assert_eq!(answer.status(), Some(Status::OK));
        DialogName { call_id: answer.call_id(), local_tag: "t".into(), remote_tag: answer.to_tag().unwrap() }
    }

    fn fire(&self) -> GroupView {
        self.server.view_of(&GroupId::verbatim(FIRE))
    }

    fn floor(&mut self, sender: Sender, kind: Kind) {
        self.deliver(Channel::Control, sender.flow(4004, 6002), FloorMessage::new(kind, Ssrc(1), Vec::new()).encode());
    }

    /// Returns how many it is relayed to.
    fn speak(&mut self, flow: Flow) -> usize {
        let rtp = Rtp::decode(&[0x80, 96, 0, 1, 0, 0, 0, 1, 0, 0, 0, 1, 0xf7, 0xc0]).unwrap();
        self.deliver(Channel::Speech, flow, rtp.encode()).iter().filter(|(flow, ..)| flow.remote.port() == 4001).count()
    }
}

#[test]
fn nobody_registers_in_anothers_name() {
    let mut bench = Bench::new(PASSWORDS);
    assert_eq!(bench.register(Sender { password: "guess", ..ALICE }), 403);
    assert_eq!(bench.register(Sender { name: "alice", ..EVE }), 403);
    assert_eq!(bench.register(Sender { name: "mallory", login: "mallory", ..EVE }), 403);
    assert_eq!(bench.server.registrar.len(), 0);
    assert_eq!(bench.server.cx.agent.load(), [0; 3]);

    // Nor by a token that claims it.
    let token = Info { access_token: Some("sip:alice@talkaround.local".into()), ..Info::default() };
    let publish = Draft::default().header("Event", "poc-settings").header("Expires", FOR_EVER).part(token.part());
    assert_eq!(bench.code(EVE, Method::Publish, None, publish), 200);
    assert!(bench.server.registrar.get(&"alice".parse().unwrap()).is_none());
}

#[test]
fn a_proof_that_was_overheard_is_of_no_use() {
    let mut bench = Bench::new(PASSWORDS);
    let proved = bench.prove(ALICE, Method::Register, Draft::default());
    let mut replay = |sender| {
        let request = bench.compose(sender, Method::Register, None, &proved);
        bench.answer_to(sender, &request).status().unwrap().code()
    };
    assert_eq!([replay(Sender { host: 3, ..ALICE }), replay(ALICE), replay(ALICE)], [401, 200, 401]);
}

#[test]
fn nobody_ends_or_takes_over_anothers_call() {
    let mut bench = Bench::new(PASSWORDS);
    let [alices, ..] = [ALICE, BOB, EVE].map(|sender| bench.join(sender));
    let unproved = bench.compose(ALICE, Method::Bye, Some(&alices), &Draft::default());
    assert_eq!(bench.answer_to(ALICE, &unproved).status(), Some(Status::UNAUTHORIZED));
    assert_eq!(bench.code(EVE, Method::Bye, Some(&alices), Draft::default()), 481);
    assert_eq!(bench.code(Sender { name: "alice", ..EVE }, Method::Bye, Some(&alices), Draft::default()), 403);
    assert_eq!(bench.code(EVE, Method::Invite, None, EVE.offer().header("Replaces", alices.as_replaces())), 403);
    assert_eq!(bench.fire().participants.len(), 3);
    assert_eq!(bench.code(ALICE, Method::Bye, Some(&alices), Draft::default()), 200);
    assert_eq!(bench.fire().participants.len(), 2);
}

#[test]
fn only_the_talkers_speech_is_relayed() {
    let mut bench = Bench::new(PASSWORDS);
    for sender in [ALICE, BOB, EVE] {
        bench.join(sender);
    }
    assert_eq!(bench.speak(ALICE.flow(4001, 6000)), 0);
    bench.floor(ALICE, Kind::Request);
    assert_eq!(bench.speak(ALICE.flow(4001, 6000)), 2);

    // These all bear the talker's SSRC.
    bench.floor(EVE, Kind::Release);
    assert_eq!([EVE.flow(4001, 6000), ALICE.flow(4100, 6000)].map(|flow| bench.speak(flow)), [0, 0]);
    assert_eq!(bench.code(EVE, Method::Invite, None, ALICE.offer().part(about_fire(Info::default()))), 488);
    assert_eq!(bench.fire().talker, "alice".parse().ok());
}

#[test]
fn replaces_is_answered_as_rfc_3891_says() {
    let mut bench = Bench::new("");
    let [alices, _] = [ALICE, BOB].map(|sender| bench.join(sender));
    bench.floor(ALICE, Kind::Request);
    let moved = Sender { host: 9, ..ALICE };
    let mut replace = |value: String| bench.code(moved, Method::Invite, None, moved.offer().header("Replaces", value));
    assert_eq!(replace(alices.clone().reversed().as_replaces()), 481);
    assert_eq!(replace(alices.as_replaces() + ";early-only"), 486);
    assert_eq!(replace(alices.as_replaces()), 200);
    assert_eq!(replace(alices.as_replaces()), 603);
    assert_eq!(bench.speak(moved.flow(4001, 6000)), 1);
}

#[test]
fn refusals_bear_the_standards_warnings() {
    let mut bench = Bench::new("groups.fire.kind = 'prearranged'");
    let warning = |bench: &mut Bench, info| {
        let info = Info { request_uri: Some(FIRE.into()), ..info };
        let answer = bench.ask(ALICE, Method::Invite, None, ALICE.offer().part(info.part()));
        (answer.status().unwrap().code(), answer.warnings()[0].number)
    };
    assert_eq!(warning(&mut bench, Info::default()), (404, Some(141)));
    bench.register(ALICE);
    assert_eq!(warning(&mut bench, Info::default()), (403, Some(120)));
    let both = Info { emergency: Some(true), imminent_peril: Some(true), ..Info::default() };
    assert_eq!(warning(&mut bench, both), (403, Some(150)));
    let publish = Draft::default().header("Event", "presence");
    assert_eq!(bench.code(ALICE, Method::Publish, None, publish.clone().header("Expires", 600)), 423);
    assert_eq!(
        bench.code(ALICE, Method::Publish, None, publish.header("Expires", FOR_EVER).header("SIP-If-Match", "x")),
        412
    );
}

#[test]
fn registrations_and_message_sizes_are_bounded() {
    let mut bench = Bench::new("limits.users = 2\nlimits.expires = '10s'");
    assert_eq!([ALICE, BOB, EVE].map(|sender| bench.register(sender)), [200, 200, 503]);
    assert_eq!(
        bench.code(ALICE, Method::Message, None, Draft::default().part(Part::new("a/b", "x".repeat(20_000)))),
        513
    );
    bench.now = bench.now + Duration::from_secs(10);
    assert_eq!(bench.register(EVE), 200);
}

#[test]
fn no_event_holds_a_digest() {
    let mut bench = Bench::new(PASSWORDS);
    bench.join(ALICE);
    let received = bench.events.iter().filter_map(|event| match event {
        EventKind::Received { octets, .. } => Message::decode(octets).ok()?.header("Authorization"),
        _ => None,
    });
    let proofs: Vec<_> = received.collect();
    assert_eq!(proofs.len(), 2);
    assert!(proofs.iter().all(|proof| proof.contains(&format!("response=\"{}\"", "x".repeat(32)))), "{proofs:?}");
}

#[test]
fn a_fault_line_that_is_wrong_says_how() {
    assert_eq!("Answer After 1.5s".parse(), Ok(Line::AnswerAfter(Duration::from_millis(1500))));
    for (line, cause) in
        [("answer with 200", "300"), ("answer later", "later"), ("release", "release"), ("relese a", "release")]
    {
        let error = line.parse::<Line>().unwrap_err().to_string();
        assert!(error.contains(cause), "{line}: {error}");
    }
}
