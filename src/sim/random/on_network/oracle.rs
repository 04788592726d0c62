//! What must hold of an on-network run. Clients are judged by the events that they give, and the floor by
//! the packets that reach and leave the server.

use std::{collections::BTreeMap, net::SocketAddr, time::Duration};

use crate::{
    protocol::{Datagram, view::GroupView},
    sim::{
        laptop::owner_of,
        record::{Happening, Record},
        world::{World, client_of},
    },
    vocabulary::{CallState, Command, EventKind, Priority, RegistrationState, Scope, SessionState},
    wire::{Body, Channel, GroupId, Signal, UserId, floor::Kind},
};

/// The lab server's T1 and T3.
const END_OF_MEDIA: Duration = Duration::from_secs(4);
const GRACE: Duration = Duration::from_secs(3);

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display, strum::EnumCount, strum::VariantArray)]
pub(crate) enum Property {
    #[strum(to_string = "a priority state or a call was left pending")]
    LeftPending,
    #[strum(to_string = "a client ended in disagreement with the server")]
    Disagreement,
    #[strum(to_string = "the floor was granted twice")]
    GrantedTwice,
    #[strum(to_string = "speech was relayed without the floor")]
    RelayedUngranted,
    #[strum(to_string = "speech was sent with the key up")]
    KeyUp,
    #[strum(to_string = "a last emergency did not reach everyone")]
    CannotRaise,
}

#[derive(Default)]
pub(super) struct Oracle(Vec<(Property, String)>);

/// MEG, MEGC, MIG, MIGC and MEA, by a client's latest `priority` event since it was switched on.
fn states(world: &World, client: usize, wanted: &GroupId) -> [u8; 5] {
    let mut own = world.records.iter().rev().filter(|record| record.client == client);
    let latest = own.find_map(|record| match record.what {
        Happening::Event(EventKind::Priority { ref group, meg, megc, mig, migc, mea }) if group == wanted => {
            Some([meg, megc, mig, migc, mea])
        }
        Happening::Power(_) => Some([1; 5]),
        _ => None,
    });
    latest.unwrap_or([1; 5])
}

fn sorted<'a>(users: impl IntoIterator<Item = &'a UserId>) -> Vec<&'a str> {
    let mut names: Vec<_> = users.into_iter().map(UserId::short).collect();
    names.sort_unstable();
    names
}

impl Oracle {
    fn compare<T: PartialEq + std::fmt::Debug>(&mut self, whose: &str, what: &str, clients: T, servers: T) {
        if clients != servers {
            self.0.push((
                Property::Disagreement,
                format!("{whose}: {what} is {clients:?}, and at the server {servers:?}"),
            ));
        }
    }

    /// After a long calm.
    pub fn check_agreement(&mut self, world: &World, groups: &[GroupId]) {
        for (client, node) in world.nodes.iter().enumerate().filter(|(client, _)| !world.is_server(*client)) {
            let view = node.calls().map(|calls| calls.view());
            let state = view.as_ref().and_then(|view| Some(view.server.as_ref()?.registration));
            self.compare(node.name.short(), "the registration", state, Some(RegistrationState::Registered));
            for group in view.iter().flat_map(|view| &view.groups).filter(|group| groups.contains(&group.id)) {
                self.check_group(world, client, group);
            }
        }
    }

    fn check_group(&mut self, world: &World, client: usize, ours: &GroupView) {
        let me = &world.nodes[client].name;
        let whose = &format!("{} in {}", me.short(), ours.id.short());
        let theirs = world.server().map(|server| server.view_of(&ours.id)).unwrap_or_default();
        let all @ [meg, megc, mig, migc, mea] = states(world, client, &ours.id);
        let is_unsettled =
            ours.state == CallState::Probing || ours.unconfirmed_raise.is_some_and(|it| it.is_being_asked);
        if meg > 2 || mig > 2 || megc == 2 || migc == 2 || matches!(mea, 2 | 4) || is_unsettled {
            self.0.push((Property::LeftPending, format!("{whose}: {all:?}, {}", ours.state)));
        }
        let is_in_call = ours.state == CallState::InCall;
        if (megc == 3 || migc == 3) && !is_in_call {
            self.0.push((Property::LeftPending, format!("{whose}: {all:?} with no call")));
        }
        self.compare(whose, "emergency", meg == 2, theirs.raised_to == Some(Priority::Emergency));
        self.compare(whose, "imminent peril", mig == 2, theirs.raised_to == Some(Priority::ImminentPeril));
        self.compare(whose, "the own alert", mea == 3, theirs.alerters.contains(me));
        self.compare(whose, "the alert shown", mea == 3 && ours.own_alert.is_none(), false);
        self.compare(whose, "the raise shown", theirs.raisers.contains(me) && !ours.has_own_raise, false);
        self.compare(
            whose,
            "the raisers",
            sorted(ours.raises.iter().map(|raise| &raise.stamp.user)),
            sorted(&theirs.raisers),
        );
        let alerters = ours.alerters.iter().filter(|alerter| !alerter.is_lost()).map(|alerter| &alerter.user);
        self.compare(
            whose,
            "the alerters",
            sorted(alerters),
            sorted(theirs.alerters.iter().filter(|user| *user != me)),
        );
        self.compare(whose, "being in the call", is_in_call, theirs.participants.contains(me));
        self.compare(
            whose,
            "the talker",
            ours.floor.as_ref().and_then(|floor| floor.talker.as_ref()),
            theirs.talker.as_ref().filter(|_| is_in_call),
        );
        self.compare(whose, "being affiliated", true, theirs.affiliated.contains(me));
    }

    pub fn check_emergency(&mut self, world: &World, group: &GroupId, raiser: usize) {
        for client in (0..world.nodes.len()).filter(|&client| !world.is_server(client)) {
            let all @ [meg, megc, ..] = states(world, client, group);
            if meg != 2 || (client == raiser && megc != 3) {
                self.0.push((Property::CannotRaise, format!("{}: {all:?}", world.nodes[client].name.short())));
            }
        }
    }

    pub fn verdict(mut self, world: &World) -> Vec<(Property, String)> {
        let mut floors = Floors::default();
        let mut is_pressed = vec![false; world.nodes.len()];
        for record in &world.records {
            let breach = match &record.what {
                _ if world.is_server(record.client) => floors.follow(world, record),
                Happening::Command(command @ (Command::Press | Command::Release)) => {
                    is_pressed[record.client] = *command == Command::Press;
                    None
                }
                Happening::Sent(Datagram { body: Body::Speech(_), .. }, _) if !is_pressed[record.client] => {
                    Some(Property::KeyUp)
                }
                _ => None,
            };
            let place =
                || format!("at {:.3} s, by {}", record.at.as_secs_f64(), world.nodes[record.client].name.short());
            self.0.extend(breach.map(|property| (property, place())));
        }
        self.0
    }
}

/// One client's floor port, and when the server may take the floor from it unasked.
struct Grant {
    client: usize,
    silent_since: Duration,
    revoked: Option<Duration>,
}

/// Who has each group's floor, going by packets alone. Only which call a port is in is the server's word.
#[derive(Default)]
struct Floors {
    grants: BTreeMap<GroupId, Grant>,
    /// The group of the next floor message to leave, or of the last to come, for each port.
    groups: BTreeMap<SocketAddr, GroupId>,
}

impl Floors {
    /// A client's speech port is two below its floor port.
    fn grant_at(&mut self, floor_port: SocketAddr) -> Option<&mut Grant> {
        self.grants.get_mut(self.groups.get(&floor_port)?).filter(|grant| grant.client == owner_of(floor_port.ip()))
    }

    fn follow(&mut self, world: &World, record: &Record) -> Option<Property> {
        let now = record.at;
        match &record.what {
            Happening::Power(_) => self.grants.clear(),
            Happening::Event(EventKind::Session { group, user, state: SessionState::Idle, .. }) => {
                self.grants.retain(|id, grant| id != group || world.nodes[grant.client].name != *user);
            }
            Happening::Event(EventKind::Sent { signal, scope: Some(Scope::Group(group)), address, .. }) => {
                self.groups.insert(*address, group.clone());
                let Signal::ServerFloor(message) = &**signal else { return None };
                return self.on_sent(now, group, *address, message.kind);
            }
            Happening::Event(EventKind::Received { signal, scope: Some(Scope::Group(group)), address, .. }) => {
                self.groups.insert(*address, group.clone());
                if matches!(&**signal, Signal::ServerFloor(message) if message.kind == Kind::Release)
                    && self.grant_at(*address).is_some()
                {
                    self.grants.remove(group);
                }
            }
            Happening::Sent(Datagram { body: Body::Speech(rtp), .. }, _)
                if self.grants.values().all(|grant| grant.client != client_of(rtp.ssrc)) =>
            {
                return Some(Property::RelayedUngranted);
            }
            Happening::Reached(arrival) if arrival.channel == Channel::Speech => {
                let grant = self.grant_at(SocketAddr::new(arrival.from.ip(), arrival.from.port() + 2));
                if let Some(grant) = grant.filter(|grant| now < grant.silent_since + END_OF_MEDIA) {
                    grant.silent_since = now;
                }
            }
            _ => {}
        }
        None
    }

    fn on_sent(&mut self, now: Duration, group: &GroupId, to: SocketAddr, kind: Kind) -> Option<Property> {
        let client = owner_of(to.ip());
        let is_over = |grant: &Grant| {
            now >= grant.silent_since + END_OF_MEDIA || grant.revoked.is_some_and(|at| now >= at + GRACE)
        };
        match (kind, self.grants.get_mut(group)) {
            (Kind::Revoke, Some(grant)) if grant.client == client => grant.revoked = grant.revoked.or(Some(now)),
            (Kind::Granted, Some(grant)) if !is_over(grant) => {
                return (grant.client != client).then_some(Property::GrantedTwice);
            }
            (Kind::Granted, _) => {
                self.grants.insert(group.clone(), Grant { client, silent_since: now, revoked: None });
            }
            _ => {}
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::{
        config::Settings,
        server::Line,
        sim::{
            record::{Detail, Rtcp},
            world::server_address,
        },
    };

    /// Ann and Ben have each had the floor, for half a second.
    fn after_two_bursts() -> World {
        let mut settings = Settings::default();
        settings.set("server.address", &server_address(2).to_string()).unwrap();
        let cast = ["ann", "ben", "server"].map(|name| (name.parse().unwrap(), Arc::new(settings.clone())));
        let mut world = World::with_server(cast, Some(Arc::default()), 1, Detail::Oracle, Rtcp::Off);
        for client in 0..2 {
            obey(&mut world, client, "press");
            obey(&mut world, client, "release");
        }
        world
    }

    fn obey(world: &mut World, client: usize, line: &str) {
        world.command(client, line.parse().unwrap());
        world.run_until(world.now + Duration::from_millis(500));
    }

    fn broken(world: &World) -> Vec<Property> {
        let mut oracle = Oracle::default();
        oracle.check_agreement(world, &["fire".parse().unwrap()]);
        let mut broken: Vec<_> = oracle.verdict(world).into_iter().map(|(property, _)| property).collect();
        broken.dedup();
        broken
    }

    #[test]
    fn it_sees_a_request_left_pending_and_a_client_left_behind() {
        let mut world = after_two_bursts();
        assert_eq!(broken(&world), []);
        world.tell_server(Line::AnswerAfter(Duration::from_secs(9)));
        obey(&mut world, 0, "upgrade emergency");
        assert_eq!(broken(&world), [Property::LeftPending]);
        world.links.partition(&[vec![1]]);
        world.tell_server(Line::AnswerAfter(Duration::ZERO));
        obey(&mut world, 0, "position");
        assert_eq!(broken(&world), [Property::Disagreement]);
    }

    #[test]
    fn it_sees_the_floor_misused() {
        let without = |is_removed: fn(&Happening) -> bool| {
            let mut world = after_two_bursts();
            world.records.retain(|record| !is_removed(&record.what));
            broken(&world)
        };
        fn is_about(what: &Happening, name: &str) -> bool {
            matches!(what, Happening::Event(EventKind::Sent { signal, .. } | EventKind::Received { signal, .. }) if signal.name() == name)
        }
        assert_eq!(without(|what| is_about(what, "Floor Release"))[0], Property::GrantedTwice);
        assert_eq!(without(|what| is_about(what, "Floor Granted")), [Property::RelayedUngranted]);
        assert_eq!(without(|what| matches!(what, Happening::Command(Command::Press))), [Property::KeyUp]);
    }
}
