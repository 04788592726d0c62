//! One random story: hurried users, a misbehaving server and bad links, and then calm.

use std::{sync::Arc, time::Duration};

use fastrand::Rng;

use super::{Outcome, Plan, oracle::Oracle};
use crate::{
    config::{Impair, Settings, lab::Lab},
    server::Line,
    sim::{
        ladder,
        laptop::{AdapterState, MAIN_ADAPTER},
        links::Path,
        random::Conditions,
        record::{Detail, Rtcp},
        world::{World, server_address},
    },
    vocabulary::{Command, Mode, Priority},
    wire::{GroupId, UserId, sip::Status},
};

const NAMES: [&str; 4] = ["ann", "ben", "cat", "dan"];
const GROUPS: [&str; 2] = ["fire", "ems"];
const SPARE_ADAPTER: &str = "eth0";

/// Longer than SIP waits for anything twice over, and shorter than a raise lasts.
const CALM: Duration = Duration::from_secs(75);

fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

fn settings(plan: &Plan, random: &mut Rng, server: usize, chat_groups: &str) -> Settings {
    let mut settings = plan.settings.clone();
    let address = server_address(server).to_string();
    let choices = [
        ("groups", &*GROUPS.join(",")),
        ("server.address", &address),
        ("server.chat_groups", chat_groups),
        ("server.password", "secret"),
        ("server.transport", pick(random, &["udp", "udp", "tcp"])),
        ("server.session", pick(random, &["on-demand", "pre-established"])),
        ("server.fallback", pick(random, &["ask", "never", "automatic"])),
        ("server.alert_with_emergency", pick(random, &["false", "false", "true"])),
        ("server.implicit_request", pick(random, &["true", "true", "false"])),
        ("server.floor_ssrc", pick(random, &["true", "false"])),
        ("floor.queueing", pick(random, &["true", "true", "false"])),
        ("call.acknowledge", pick(random, &["false", "false", "false", "false", "true"])),
        ("audio.codec", pick(random, &["", "", "", "", "opus"])),
        ("audio.frame", "60ms"),
    ];
    for (key, value) in choices {
        settings.set(key, value).expect("each is a sound setting");
    }
    settings
}

/// One in four has passwords, so that challenges are lost and crossed too.
fn lab(random: &mut Rng) -> Lab {
    let mut file = String::from("timers.T2 = '8s'\ntimers.T4 = '12s'\n");
    for name in NAMES.iter().filter(|_| random.get_seed().is_multiple_of(4)) {
        file += &format!("users.{name}.password = 'secret'\n");
    }
    Lab::from_toml(&file).expect("it is a sound file")
}

struct Story<'a> {
    world: World,
    random: &'a mut Rng,
    oracle: Oracle,
    clients: usize,
    conditions: Conditions,
}

pub(super) fn run(plan: &Plan, random: &mut Rng, with_ladder: bool) -> Outcome {
    let clients = random.usize(2..=NAMES.len());
    let names: Vec<UserId> = NAMES[..clients].iter().chain(&["server"]).flat_map(|name| name.parse()).collect();
    let chat_groups = pick(random, &["", "ems", "fire", "fire,ems"]);
    let cast: Vec<_> =
        names.iter().map(|name| (name.clone(), Arc::new(settings(plan, random, clients, chat_groups)))).collect();
    let world = World::with_server(cast, Some(Arc::new(lab(random))), random.u64(..), Detail::Oracle, Rtcp::On);
    let mut story = Story { world, random, oracle: Oracle::default(), clients, conditions: plan.conditions };
    story.tell();
    let Story { world, oracle, .. } = story;
    let ladder = if with_ladder { ladder::draw(&names, &world.records) } else { String::new() };
    Outcome { ladder, findings: oracle.verdict(&world) }
}

impl Story<'_> {
    fn wait(&mut self, span: Duration) {
        self.world.run_until(self.world.now + span);
    }

    fn groups() -> impl Iterator<Item = GroupId> {
        GROUPS.iter().flat_map(|name| name.parse())
    }

    fn tell(&mut self) {
        self.change_weather();
        for _ in 0..self.random.usize(8..40) {
            // Most gaps are within a round trip, so that requests cross.
            let longest = pick(self.random, &[0, 5, 40, 40, 300, 300, 1500, 7000]);
            let gap = ms(self.random.u64(..=longest));
            self.wait(gap);
            let client = self.random.usize(..self.clients);
            match self.random.u8(..100) {
                ..78 => self.act(client),
                78..86 => self.misbehave(),
                _ => self.disturb(client),
            }
        }
        self.calm_down();
        self.oracle.check_agreement(&self.world, &Self::groups().collect::<Vec<_>>());
        self.raise_again();
    }

    fn change_weather(&mut self) {
        let words = match self.conditions {
            Conditions::Field => "loss=5% delay=20ms jitter=20ms".into(),
            Conditions::Hostile => {
                let loss = pick(self.random, &[0, 0, 5, 15, 30]);
                let delay = pick(self.random, &[0, 10, 50, 200]);
                let jitter = pick(self.random, &[0, 20, 150]);
                let duplicate = pick(self.random, &[0, 0, 10]);
                format!("loss={loss}% delay={delay}ms jitter={jitter}ms duplicate={duplicate}%")
            }
        };
        self.world.note(self.clients, format!("links: {words}"));
        self.world.links.heal();
        self.world
            .links
            .impair(&Path::everywhere(self.clients + 1), &Impair::default().changed_by(&words).unwrap_or_default());
    }

    fn act(&mut self, client: usize) {
        let command = match self.random.u8(..100) {
            ..20 => Command::Press,
            20..36 => Command::Release,
            36..42 => Command::Call(Priority::Basic),
            42..55 => Command::Upgrade(Priority::Emergency),
            55..63 => Command::Upgrade(Priority::ImminentPeril),
            63..72 => Command::Downgrade,
            72..75 => Command::DowngradeAll,
            75..80 => Command::Alert,
            80..85 => Command::CancelAlert,
            85..93 => Command::Leave,
            93..95 => Command::Accept,
            95..96 => Command::Withdraw,
            _ => Command::Group(Self::groups().nth(self.random.usize(..GROUPS.len())).expect("it is within the list")),
        };
        self.world.command(client, command);
    }

    fn misbehave(&mut self) {
        let line = match self.random.u8(..10) {
            0 | 1 => Line::AnswerAfter(ms(pick(self.random, &[100, 1000, 5000]))),
            2 | 3 => Line::AnswerAfter(Duration::ZERO),
            4 => Line::AnswerWith(Some(Status::new(pick(self.random, &[403, 480, 486, 500, 503])))),
            5 | 6 => Line::AnswerWith(None),
            _ => Line::Release(Self::groups().next().expect("there is a first")),
        };
        self.world.note(self.clients, line.to_string());
        self.world.tell_server(line);
    }

    fn disturb(&mut self, client: usize) {
        let is_hostile = self.conditions == Conditions::Hostile;
        match self.random.u8(..14) {
            0 | 1 => {
                self.world.set_adapter(client, SPARE_ADAPTER, AdapterState::Up);
                self.world.command(client, Command::Transfer(pick(self.random, &[SPARE_ADAPTER, MAIN_ADAPTER]).into()));
            }
            2 => self.world.set_adapter(
                client,
                SPARE_ADAPTER,
                pick(self.random, &[AdapterState::Up, AdapterState::Down, AdapterState::Elsewhere]),
            ),
            3 | 4 => self.world.set_adapter(
                client,
                MAIN_ADAPTER,
                pick(self.random, &[AdapterState::Up, AdapterState::Down, AdapterState::Renumbered]),
            ),
            5 | 6 => {
                self.world.note(client, "is cut off".into());
                self.world.links.partition(&[vec![client]]);
            }
            7 => self.world.command(client, Command::Mode(pick(self.random, &[Mode::OnNetwork, Mode::OffNetwork]))),
            8 if is_hostile => self.world.power(client, true),
            9 if is_hostile => self.world.power(self.clients, self.random.u8(..4) > 0),
            _ => self.change_weather(),
        }
    }

    fn calm_down(&mut self) {
        self.world.note(self.clients, "calm".into());
        self.world.links.heal();
        if self.world.server().is_none() {
            self.world.power(self.clients, true);
        }
        self.world.tell_server(Line::AnswerWith(None));
        self.world.tell_server(Line::AnswerAfter(Duration::ZERO));
        for client in 0..self.clients {
            self.world.set_adapter(client, SPARE_ADAPTER, AdapterState::Down);
            self.world.set_adapter(client, MAIN_ADAPTER, AdapterState::Up);
            self.world.command(client, Command::Release);
            if self.world.nodes[client].radio.is_none() {
                self.world.power(client, true);
            }
        }
        // Whoever has fallen back, or is about to, comes back by hand.
        for _ in 0..3 {
            self.wait(ms(5000));
            for client in 0..self.clients {
                if self.world.nodes[client].calls().is_some_and(|calls| calls.view().server.is_none()) {
                    self.world.command(client, Command::Mode(Mode::OnNetwork));
                }
            }
        }
        self.wait(CALM);
    }

    /// Whatever has gone before, anyone can still call for help, and everyone hears of it.
    fn raise_again(&mut self) {
        let client = self.random.usize(..self.clients);
        let group = Self::groups().next().expect("there is a first");
        self.world.command(client, Command::Group(group.clone()));
        self.world.command(client, Command::Leave);
        self.world.command(client, Command::Upgrade(Priority::Emergency));
        self.wait(ms(1500));
        self.oracle.check_emergency(&self.world, &group, client);
    }
}
