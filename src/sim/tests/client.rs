//! What a scenario cannot see or do: what call control tells its radio, and floods.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use crate::{
    config::Settings,
    media::Frame,
    protocol::{Calls, Datagram, Host, Moment, NetworkChange, Now, Summons, Talk, off_network::Client, view::View},
    sim::{
        laptop::address_of,
        record::{Detail, Happening, Rtcp},
        world::World,
    },
    vocabulary::{EventKind, Priority},
    wire::{
        Body, CallId, Channel, Signal, Ssrc, UserId, floor,
        monp::{Alert, AlertParties, CallType, CommencementMode, Message, PrivateParties, PrivateSetup},
        rtcp::Report,
        sdp::Description,
    },
};

const ALICE: usize = 0;
const BOB: usize = 1;

fn user(name: &str) -> UserId {
    name.parse().unwrap()
}

fn at(milliseconds: u64) -> Moment {
    Moment(Duration::from_millis(milliseconds))
}

/// Alice and bob, who have not yet heard of each other.
struct Pair(World);

impl Pair {
    fn new(settings: &str) -> Self {
        let common = "groups = ['fire=239.1.1.1']\nnetwork.speech_port = 30000\ncontacts.bob = '198.18.0.2'\n";
        let settings = Arc::new(Settings::from_toml(&format!("{common}{settings}")).unwrap());
        Self(World::new(["alice", "bob"].map(|name| (user(name), settings.clone())), 1, Detail::Ladder, Rtcp::Off))
    }

    fn wait(&mut self, milliseconds: u64) {
        self.0.run_until(self.0.now + Duration::from_millis(milliseconds));
    }

    /// Gives a command, and lets a second pass.
    fn act(&mut self, client: usize, command: &str) {
        self.0.command(client, command.parse().unwrap());
        self.wait(1000);
    }

    fn client(&self, index: usize) -> &dyn Calls {
        self.0.nodes[index].calls().unwrap()
    }

    fn summonses(&self) -> [Option<Summons>; 2] {
        [ALICE, BOB].map(|index| self.client(index).summons())
    }

    fn view(&self, index: usize) -> View {
        self.client(index).view()
    }

    fn tell_alice(&mut self, body: Body) {
        let to = (address_of(ALICE), 8809).into();
        self.0.inject(BOB, &Datagram { to, flow: None, body, group: None, packet_priority: 1 }, vec![ALICE]);
    }

    fn signal_alice(&mut self, message: Message) {
        self.tell_alice(Body::Signal(Arc::new(Signal::Monp(message))));
    }

    fn sent(&self, name: &str) -> Vec<&Body> {
        let bodies = self.0.records.iter().filter_map(|record| match &record.what {
            Happening::Sent(datagram, _) if record.client == ALICE => Some(&datagram.body),
            _ => None,
        });
        bodies.filter(|body| body.name() == name).collect()
    }
}

/// Call control with no radio around it.
fn bare_client(address: &str) -> Client {
    let mut client = Client::new(Arc::default(), user("a"), Ssrc(1), fastrand::Rng::with_seed(1), Now::default());
    let host = Host(vec![Description::consecutive(address.parse().unwrap(), 5000, false)]);
    client.follow_network(Now::default(), NetworkChange::Joined(host));
    client
}

fn alert(from: UserId) -> Alert {
    Alert {
        group_id: "fire".parse().unwrap(),
        originating_user_id: from,
        organization_name: "o".into(),
        user_location: None,
        extension: None,
    }
}

fn setup(caller_id: UserId, call_type: CallType) -> Message {
    Message::PrivateSetup(PrivateSetup {
        call_id: CallId(1),
        commencement_mode: CommencementMode::Manual,
        call_type,
        caller_id,
        callee_id: user("alice"),
        sdp: Description::consecutive(address_of(BOB), 5000, false)
            .offering(crate::media::codec::offer(&Default::default()))
            .write(address_of(BOB), 1),
        user_location: None,
        extension: None,
    })
}

#[test]
fn speech_and_floor_ports_are_open_before_a_call_and_reports_only_during_it() {
    let mut pair = Pair::new("");
    let ports = |pair: &Pair| Vec::from_iter(pair.client(ALICE).subscriptions().iter().map(|it| it.endpoint.port()));
    assert_eq!(ports(&pair), [8809, 30000, 30002, 30004, 30006]);
    assert!(!pair.client(ALICE).wants_reports());
    pair.act(BOB, "call emergency");
    pair.act(ALICE, "private bob automatic");
    assert_eq!(ports(&pair), [8809, 30000, 30002, 30001, 30004, 30006]);
    let report = Report { ssrc: Ssrc(1), user: None, sent: None, heard: Vec::new() };
    let routes =
        Vec::from_iter(pair.client(ALICE).address_report(&report).iter().map(|it| (it.to, it.packet_priority)));
    assert_eq!(routes, [(SocketAddr::from(([239, 1, 1, 1], 30001)), 1), ((address_of(BOB), 40001).into(), 5)]);
}

#[test]
fn groups_take_the_ip_version_of_the_host() {
    let mut client = bare_client("2001:db8::1");
    let subscriptions = client.subscriptions();
    assert!(subscriptions.iter().all(|each| each.endpoint.is_ipv6()));
    let call_control = SocketAddr::new(client.view().group().address.unwrap(), 8809);
    assert_eq!((subscriptions[0].channel, subscriptions[0].endpoint), (Channel::Monp, call_control));

    let body = Body::Signal(Arc::new(Signal::Monp(Message::Alert(alert(user("bob"))))));
    client.receive(Now::default(), (address_of(BOB), 1).into(), (address_of(ALICE), 8809).into(), &body);
    client.command(Now::default(), &"private bob".parse().unwrap());
    let mut outputs = Vec::new();
    client.drain(&mut outputs);
    assert!(format!("{:?}", outputs.last()).contains("no address from which to reach 198.18.0.2"));
}

#[test]
fn a_call_counts_from_its_first_probe() {
    let mut pair = Pair::new("");
    assert!(!pair.client(ALICE).is_in_a_call());
    pair.0.command(ALICE, "call".parse().unwrap());
    assert!(pair.client(ALICE).is_in_a_call());
    pair.wait(1000);
    assert!(pair.client(BOB).is_in_a_call());
}

#[test]
fn every_kind_of_call_can_prompt() {
    for command in ["call", "broadcast", "private bob"] {
        let mut pair = Pair::new("call = { acknowledge = true, acknowledge_broadcast = true }");
        pair.act(ALICE, command);
        assert_eq!(pair.summonses(), [None, Some(Summons::Call)], "{command}");
        assert!(pair.view(BOB).private.iter().all(|call| call.ringing));
        pair.act(BOB, "accept");
        assert_eq!(pair.summonses(), [None, None], "{command}");
    }
}

#[test]
fn a_dismissed_alert_wants_attention_again_when_contact_is_lost() {
    let mut pair = Pair::new("");
    pair.act(BOB, "alert");
    assert_eq!(pair.summonses(), [Some(Summons::Alert), None]);
    pair.act(ALICE, "dismiss");
    assert_eq!(pair.summonses(), [None, None]);
    pair.0.power(BOB, false);
    pair.wait(30_000);
    assert_eq!(pair.client(ALICE).summons(), Some(Summons::Alert));
}

#[test]
fn the_view_dates_a_raise_from_its_press_even_for_a_late_joiner() {
    let mut pair = Pair::new("");
    pair.act(BOB, "call");
    pair.act(BOB, "upgrade emergency");
    pair.wait(30_000);
    pair.0.power(ALICE, true);
    pair.wait(1000);
    let group = pair.view(ALICE).group().clone();
    let [raise] = group.raises.as_slice() else { panic!("{:?}", group.raises) };
    // The link's millisecond is lost from the age, and so is any fraction of another.
    assert_eq!((raise.age.on(at(33_000)).as_millis(), raise.is_age_certain), (31_998, true));
    assert_eq!((&raise.stamp.user, group.priority()), (&user("bob"), Priority::Emergency));
}

#[test]
fn the_view_follows_the_floor() {
    let mut pair = Pair::new("timers.T206 = '2s'");
    let floor = |pair: &Pair, client| pair.view(client).focused_floor().unwrap().clone();
    pair.act(ALICE, "press");
    assert_eq!((floor(&pair, BOB).since, floor(&pair, BOB).sound), (at(151), Ok("Opus")));
    pair.act(BOB, "press");
    assert_eq!([ALICE, BOB].map(|client| pair.client(client).talk()), [Talk::Sending, Talk::Queued]);
    pair.act(BOB, "release");
    assert_eq!((floor(&pair, ALICE).cut_off, floor(&pair, BOB).your_turn), (Some(at(5150)), false));
    pair.act(ALICE, "release");
    assert_eq!((floor(&pair, BOB).your_turn, floor(&pair, BOB).since), (true, at(1002)));
    assert_eq!(pair.client(BOB).user_of(pair.client(ALICE).ssrc()), Some(&user("alice")));
}

#[test]
fn a_new_talker_restarts_the_listeners_count_of_the_burst() {
    let mut pair = Pair::new("");
    pair.act(ALICE, "press");
    let taken = floor::Message::new(floor::Kind::Taken, Ssrc(9), vec![floor::Field::UserId(user("carol"))]);
    let to = ([239, 1, 1, 1], 30002).into();
    let body = Body::Signal(Arc::new(Signal::Floor(taken)));
    pair.0.inject(ALICE, &Datagram { to, flow: None, body, group: None, packet_priority: 1 }, vec![BOB]);
    assert_eq!(pair.view(BOB).focused_floor().unwrap().since, at(1000));
}

#[test]
fn time_never_runs_backwards() {
    let mut client = bare_client("192.0.2.1");
    client.advance(Now { moment: at(1000), ..Now::default() });
    client.command(Now::default(), &"call".parse().unwrap());
    assert_eq!(client.deadline(), Some(at(1040)));
}

#[test]
fn speech_offered_without_the_floor_is_not_sent() {
    let mut client = bare_client("192.0.2.1");
    let mut outputs = Vec::new();
    client.command(Now::default(), &"press".parse().unwrap());
    client.drain(&mut outputs);
    outputs.clear();
    client.send_speech(Now::default(), Frame { payload: Vec::new(), samples: 960, beacon: None });
    client.drain(&mut outputs);
    assert!(client.talk() == Talk::Waiting && outputs.is_empty(), "{outputs:?}");
}

#[test]
fn rtp_is_numbered_without_gaps_and_its_clock_runs_through_silence() {
    let mut pair = Pair::new("");
    for command in ["press", "release", "press"] {
        pair.act(ALICE, command);
    }
    let packets = pair.sent("RTP").into_iter().map(|body| if let Body::Speech(rtp) = body { rtp } else { panic!() });
    for two in Vec::from_iter(packets).windows(2) {
        // The bursts' nearest packets leave at 1 s and 2.12 s.
        let ticks = 960 + if two[1].marker { 1120 * 48 } else { 0 };
        assert_eq!(two[1].sequence.wrapping_sub(two[0].sequence), 1);
        assert_eq!(two[1].timestamp.wrapping_sub(two[0].timestamp), ticks);
    }
}

#[test]
fn a_report_names_its_source_and_gives_its_address() {
    let mut pair = Pair::new("");
    for name in ["alice", "carol"] {
        pair.tell_alice(Body::Report(Report { ssrc: Ssrc(9), user: Some(user(name)), sent: None, heard: Vec::new() }));
    }
    assert_eq!(pair.client(ALICE).user_of(Ssrc(9)), Some(&user("carol")));
    let heard: Vec<_> = pair.view(ALICE).heard.into_iter().map(|(user, member)| (user, member.address)).collect();
    assert_eq!(heard, [(user("carol"), address_of(BOB))]);
}

#[test]
fn a_flood_of_alerts_is_neither_echoed_nor_kept_and_evicts_no_regular() {
    let mut pair = Pair::new("");
    for number in 0..400 {
        pair.signal_alice(Message::Alert(alert(user(&format!("u{number}")))));
    }
    assert_eq!(pair.sent("GROUP EMERGENCY ALERT ACK").len(), 20);
    let listed: Vec<_> = pair.view(ALICE).group().alerters.iter().map(|alerter| alerter.user.clone()).collect();
    assert_eq!(listed, Vec::from_iter((0..256).chain(336..400).map(|number| user(&format!("u{number}")))));
    pair.wait(200);
    pair.signal_alice(Message::Alert(alert(user("late"))));
    assert_eq!(pair.sent("GROUP EMERGENCY ALERT ACK").len(), 21);
}

#[test]
fn a_flood_of_acknowledgements_is_not_kept() {
    let mut pair = Pair::new("");
    pair.act(ALICE, "alert");
    for number in 0..400 {
        pair.signal_alice(Message::AlertAck(AlertParties {
            group_id: "fire".parse().unwrap(),
            originating_user_id: user("alice"),
            sending_user_id: user(&format!("u{number}")),
            extension: None,
        }));
    }
    assert_eq!(pair.view(ALICE).group().own_alert.as_ref().unwrap().reached.all().len(), 320);
}

#[test]
fn floods_of_private_calls_are_bounded_and_evict_no_live_call() {
    let mut pair = Pair::new("");
    pair.act(ALICE, "private bob automatic");
    for number in 0..50 {
        pair.signal_alice(setup(user(&format!("u{number}")), CallType::Private));
    }
    let calls = pair.view(ALICE).private;
    assert_eq!((calls.len(), &calls[0].peer, &calls[1].peer), (32, &user("bob"), &user("u19")));
    for number in 0..50 {
        pair.signal_alice(setup(user(&format!("v{number}")), CallType::EmergencyPrivate));
    }
    assert_eq!(pair.view(ALICE).private.iter().filter(|call| call.ringing).count(), 7);
    assert_eq!(pair.view(ALICE).private_call(&pair.view(ALICE).focus).unwrap().peer, user("bob"));
}

#[test]
fn names_over_1024_octets_are_not_kept() {
    let mut pair = Pair::new("");
    for length in [1024, 1025] {
        pair.signal_alice(Message::Alert(alert(UserId::verbatim(&"a".repeat(length)))));
        let caller_id = UserId::verbatim(&"b".repeat(length));
        let parties = PrivateParties { call_id: CallId(1), caller_id, callee_id: user("alice"), extension: None };
        pair.signal_alice(Message::PrivateRelease(parties));
    }
    assert_eq!(Vec::from_iter(pair.view(ALICE).heard.iter().map(|(user, _)| user.as_str().len())), [1024, 1024]);
}

#[test]
fn a_repeated_alert_updates_the_location() {
    let mut pair = Pair::new("");
    for place in ["1,2", "3,4"] {
        pair.signal_alice(Message::Alert(Alert { user_location: place.parse().ok(), ..alert(user("bob")) }));
        assert_eq!(pair.view(ALICE).group().alerters[0].location, place.parse().ok());
    }
    let told = |what: &Happening| matches!(what, Happening::Event(EventKind::Alert { .. }));
    assert_eq!(pair.0.records.iter().filter(|record| told(&record.what)).count(), 1);
}
