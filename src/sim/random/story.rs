//! The shape of one random run: a spell of chaos, and a calm to recover in.

use std::time::Duration;

use fastrand::Rng;

use super::{Conditions, Plan, cast, weather::Weather};
use crate::{
    config::value::{Offset, Typed},
    sim::{
        laptop::{AdapterState, MAIN_ADAPTER, Refusals},
        oracle::{CONVERGENCE, MOST_FACTS},
        record::Rtcp,
        trial::{Outcome, Trial},
    },
    vocabulary::{Command, Priority},
    wire::{UserId, monp::CommencementMode},
};

const SECOND: Duration = Duration::from_secs(1);

/// One action can end a raise and later make one, by falling back from a private call.
const MOST_ACTIONS: usize = MOST_FACTS / 2;

const MOST_WITH_RTCP: usize = 6;

/// It is worse than the main one, and has nobody else on it.
const SPARE_ADAPTER: &str = "eth0";

struct Story {
    trial: Trial,
    weather: Weather,
    conditions: Conditions,
    random: Rng,
    actions_left: usize,
    /// The share of actions that are about private calls and broadcasts, in 32nds.
    side_shows: u8,
}

/// Nothing drawn depends on what a client does, so a seed tells the same story whoever is strict.
pub(super) fn run(plan: &Plan, random: &mut Rng, with_ladder: bool) -> Outcome {
    let cast = cast::for_a_story(plan, random);
    let rtcp = if random.u8(..8) == 0 && cast.len() <= MOST_WITH_RTCP { Rtcp::On } else { Rtcp::Off };
    let mut story = Story {
        trial: Trial::new(cast, random.u64(..), rtcp, with_ladder),
        weather: Weather::new(plan.conditions, random),
        conditions: plan.conditions,
        actions_left: random.usize(8..MOST_ACTIONS),
        side_shows: [0, 4, 16][random.usize(..3)],
        random: random.fork(),
    };
    story.chaos();
    story.calm();
    story.trial.finish()
}

impl Story {
    fn clients(&self) -> usize {
        self.trial.world.nodes.len()
    }

    fn someone(&mut self) -> usize {
        self.random.usize(..self.clients())
    }

    /// Mostly the next client, so that pairs meet again.
    fn someone_else(&mut self, client: usize) -> UserId {
        let other = match self.random.bool() {
            true if client ^ 1 < self.clients() => client ^ 1,
            _ => (client + self.random.usize(1..self.clients())) % self.clients(),
        };
        self.trial.world.nodes[other].name.clone()
    }

    fn pause(&mut self, longest: Duration) {
        self.trial.wait(Duration::from_millis(1) + longest.mul_f64(self.random.f64()));
    }

    fn lapse(&self) -> Duration {
        let call = &self.trial.world.nodes[0].settings.call;
        call.emergency_lapse.max(call.imminent_peril_lapse)
    }

    fn chaos(&mut self) {
        for client in 0..self.clients() {
            let settings = self.trial.world.nodes[client].settings.clone();
            let kind = if settings.general.strict { "strict" } else { "default" };
            self.trial.note(client, || format!("{kind} mode, clock {}", settings.impair.clock_offset.text()));
        }
        self.weather.change(&mut self.trial, &mut self.random);
        for _ in 0..self.clients() / 3 {
            let late_joiner = self.someone();
            self.trial.world.power(late_joiner, false);
        }
        while self.actions_left > 0 {
            self.act();
            // Mostly close together, to provoke races; sometimes far enough apart for a lapse.
            let longest = match self.conditions {
                Conditions::Hostile => [SECOND / 20, SECOND / 3, SECOND * 3, SECOND * 20, self.lapse() / 2],
                Conditions::Field => [SECOND * 2, SECOND * 5, SECOND * 10, SECOND * 20, SECOND * 60],
            };
            let longest = longest[self.random.usize(..longest.len())];
            self.pause(longest);
            let watched = self.someone();
            self.trial.look_at(watched);
        }
    }

    fn act(&mut self) {
        let Some(left) = self.actions_left.checked_sub(1) else { return };
        self.actions_left = left;
        let client = self.someone();
        if self.trial.world.nodes[client].radio.is_none() {
            self.trial.world.power(client, true);
        }
        if self.random.u8(..32) < self.side_shows {
            let command = self.side_show(client);
            return self.trial.world.command(client, command);
        }
        let command = match self.random.u8(..42) {
            0..4 => Command::Call(Priority::Basic),
            4 => Command::Call(Priority::Emergency),
            5..11 => Command::Upgrade(Priority::Emergency),
            11..14 => Command::Upgrade(Priority::ImminentPeril),
            14..19 => Command::Downgrade,
            19 => Command::DowngradeAll,
            20..23 => Command::Leave,
            23 => Command::Accept,
            24 => Command::Alert,
            25 => Command::CancelAlert,
            26 => Command::Respond(self.someone_else(client)),
            27..30 => return self.trial.world.power(client, self.random.u8(..3) > 0),
            30..32 => return self.talk(client),
            32 | 33 => return self.upset_the_adapters(client),
            34 => return self.refuse_sends(client),
            35 => return self.set_the_clock(client),
            _ => return self.weather.change(&mut self.trial, &mut self.random),
        };
        self.trial.world.command(client, command);
    }

    fn side_show(&mut self, client: usize) -> Command {
        let mode = if self.random.u8(..3) == 0 { CommencementMode::Manual } else { CommencementMode::Automatic };
        match self.random.u8(..12) {
            0..4 => Command::Private(self.someone_else(client), Some(mode), Priority::Basic),
            4..6 => Command::Private(self.someone_else(client), Some(mode), Priority::Emergency),
            6 => Command::Accept,
            7 => Command::Reject,
            8 => Command::Broadcast,
            9 => Command::Alert,
            10 => Command::Respond(self.someone_else(client)),
            _ => Command::Group(self.trial.world.nodes[client].settings.groups[0].id.clone()),
        }
    }

    /// The story goes on while the key is down.
    fn talk(&mut self, client: usize) {
        self.trial.world.nodes[client].microphone.delay = Duration::from_millis(self.random.u64(..60));
        self.trial.world.command(client, Command::Press);
        for _ in 0..self.random.u8(..3) {
            self.pause(SECOND / 4);
            self.act();
        }
        self.pause(SECOND / 4);
        self.trial.world.command(client, Command::Release);
    }

    fn set_adapter(&mut self, client: usize, name: &str, state: AdapterState) {
        self.trial.change_links(|world| world.set_adapter(client, name, state));
    }

    /// The main adapter goes wrong in one or two ways, perhaps beside another, and comes right.
    fn upset_the_adapters(&mut self, client: usize) {
        use AdapterState::{Down, Elsewhere, Ipv6, Renumbered, Up};
        let spare = [Down, Down, Elsewhere][self.random.usize(..3)];
        self.set_adapter(client, SPARE_ADAPTER, spare);
        for _ in 0..self.random.u8(1..=2) {
            let state = [Down, Down, Ipv6, Renumbered][self.random.usize(..4)];
            self.set_adapter(client, MAIN_ADAPTER, state);
            let longest = if self.random.u8(..4) == 0 { SECOND * 12 } else { SECOND * 3 };
            self.pause(longest);
            self.act();
        }
        let state = [Up, Up, Renumbered][self.random.usize(..3)];
        self.set_adapter(client, MAIN_ADAPTER, state);
        self.pause(SECOND * 3);
    }

    /// A few sends are refused, or all of them for a while.
    fn refuse_sends(&mut self, client: usize) {
        let left = [1, 3, u32::MAX][self.random.usize(..3)];
        self.set_refusals(client, left);
        self.pause(SECOND);
        self.act();
        self.pause(SECOND * 3);
        self.set_refusals(client, 0);
    }

    fn set_refusals(&mut self, client: usize, left: u32) {
        self.trial.change_links(|world| world.nodes[client].laptop.refusals = Refusals { left, only: None });
        self.trial.note(client, || format!("sends to be refused: {left}"));
    }

    fn set_the_clock(&mut self, client: usize) {
        let offset = Offset { size: (SECOND * 300).mul_f64(self.random.f64()), behind: self.random.bool() };
        if self.conditions == Conditions::Hostile {
            self.trial.world.nodes[client].set_clock(offset);
            self.trial.note(client, || format!("clock {}", offset.text()));
        }
    }

    fn look_at_everyone(&mut self) {
        for client in 0..self.clients() {
            self.trial.look_at(client);
        }
    }

    fn calm(&mut self) {
        self.trial.change_links(|world| world.links.heal());
        self.trial.note(0, || "links: all whole".into());
        self.trial.wait(self.trial.world.nodes[0].settings.timers.tfe2 * 2 + SECOND);
        self.look_at_everyone();
        for client in 0..self.clients() {
            self.trial.world.command(client, Command::CancelAlert);
            // This frees a floor that strict mode holds in silence, which is slow to simulate.
            self.trial.world.command(client, Command::Release);
        }
        self.trial.wait(SECOND);
        // A radio that was talking has only now gone back to its main adapter.
        self.trial.change_links(|_| {});
        self.trial.wait(CONVERGENCE * 3 + self.lapse());
        self.look_at_everyone();
        for client in 0..self.clients() {
            self.trial.check_interface(client);
        }
    }
}
