//! The shape of one random run: a spell of chaos, a calm to recover in, and a staged collision.

use std::{sync::Arc, time::Duration};

use fastrand::Rng;

use super::{
    Population,
    oracle::{CONVERGENCE, Oracle, Property},
};
use crate::{
    config::{
        Impair, Settings,
        value::{Offset, Share},
    },
    sim::{
        ladder,
        links::Path,
        world::{Record, World},
    },
    vocabulary::{Command, Priority},
    wire::UserId,
};

const SECOND: Duration = Duration::from_secs(1);

struct Story {
    world: World,
    oracle: Oracle,
    random: Rng,
    /// Only when a ladder is wanted.
    kept: Option<Vec<Record>>,
}

pub(super) fn run(seed: u64, population: Population, with_ladder: bool) -> (Vec<(Property, String)>, String) {
    let mut random = Rng::with_seed(seed);
    // Log-uniform, because small groups lose the only witness of a change more often.
    let clients = (2.0 * 15.5_f64.powf(random.f64())) as usize;
    let lapse = SECOND * [20, 60, 255][random.usize(..3)];
    let skewed = random.bool();
    let mut base = Settings::default();
    base.groups.truncate(1);
    (base.call.emergency_lapse, base.call.imminent_peril_lapse) = (lapse, lapse);
    let names: Vec<_> = (0..clients).flat_map(|index| format!("u{index}").parse::<UserId>()).collect();
    let cast = names.iter().map(|name| {
        let (mut settings, coin) = (base.clone(), random.bool());
        settings.general.strict = population == Population::Strict || (population == Population::Mixed && coin);
        settings.floor.priority = random.u8(..3);
        settings.impair.clock_offset =
            Offset { size: (SECOND * if skewed { 300 } else { 1 }).mul_f64(random.f64()), behind: random.bool() };
        (name.clone(), Arc::new(settings))
    });
    let world = World::new(cast, seed);
    let mut story = Story { world, oracle: Oracle::new(&names, lapse), random, kept: with_ladder.then(Vec::new) };
    story.chaos(lapse);
    story.calm(lapse);
    story.collision();
    (story.oracle.findings, story.kept.map(|records| ladder::draw(&names, &records)).unwrap_or_default())
}

impl Story {
    fn wait(&mut self, span: Duration) {
        self.world.run_until(self.world.now + span);
        self.world.records.iter().for_each(|record| self.oracle.observe(record));
        self.oracle.pass_time(self.world.now);
        match &mut self.kept {
            Some(kept) => kept.append(&mut self.world.records),
            None => self.world.records.clear(),
        }
    }

    fn someone(&mut self) -> usize {
        self.random.usize(..self.world.nodes.len())
    }

    fn everyone(&mut self, command: &Command) {
        (0..self.world.nodes.len()).for_each(|client| self.world.command(client, command.clone()));
    }

    fn chaos(&mut self, lapse: Duration) {
        let clients = self.world.nodes.len();
        let damage = Impair {
            loss: Share(self.random.f64() * 0.3),
            burst: self.random.u16(1..=3),
            duplicate: Share(self.random.f64() * 0.1),
            jitter: Duration::from_millis([0, 30, 300][self.random.usize(..3)]),
            ..Impair::default()
        };
        self.world.links.impair(&Path::everywhere(clients), &damage);
        for _ in 0..clients / 3 {
            let late_joiner = self.someone();
            self.world.power(late_joiner, false);
        }
        for _ in 0..self.random.usize(10..60) {
            self.act();
            // Mostly close together, to provoke races; sometimes far enough apart for a lapse.
            let longest = [SECOND / 5, SECOND * 2, SECOND * 8, lapse / 2][self.random.usize(..4)];
            let pause = longest.mul_f64(self.random.f64());
            self.wait(pause);
        }
    }

    fn act(&mut self) {
        let client = self.someone();
        if self.world.nodes[client].client.is_none() {
            self.world.power(client, true);
        }
        let command = match self.random.u8(..24) {
            0..4 => Command::Call(Priority::Basic),
            4..8 => Command::Upgrade(Priority::Emergency),
            8..10 => Command::Upgrade(Priority::ImminentPeril),
            10..14 => Command::Downgrade,
            14 => Command::Leave,
            15 => Command::Alert,
            16 => Command::CancelAlert,
            17 => return self.world.power(client, self.random.bool()),
            18..20 => return self.talk(client),
            20..23 => {
                let side = (0..self.world.nodes.len()).filter(|_| self.random.bool()).collect();
                return self.world.links.partition(&[side, vec![client]]);
            }
            _ => return self.world.links.partition(&[]),
        };
        self.world.command(client, command);
    }

    /// Two users hold their keys over each other.
    fn talk(&mut self, first: usize) {
        let second = self.someone();
        for (client, command) in
            [(first, Command::Press), (second, Command::Press), (first, Command::Release), (second, Command::Release)]
        {
            self.world.command(client, command);
            let pause = Duration::from_millis(self.random.u64(..350));
            self.wait(pause);
        }
    }

    fn calm(&mut self, lapse: Duration) {
        self.world.links.heal();
        self.oracle.links_are_whole(self.world.now);
        self.wait(Settings::default().timers.tfe2 + SECOND / 100);
        self.oracle.check_alerts(&self.world);
        self.everyone(&Command::CancelAlert);
        self.wait(CONVERGENCE * 3 + lapse);
        self.oracle.check_nothing_is_raised();
    }

    /// Two talkers begin on either side of a partition, which then heals.
    fn collision(&mut self) {
        let (first, clients) = (self.someone(), self.world.nodes.len());
        let second = (first + self.random.usize(1..clients)) % clients;
        self.world.links.partition(&[vec![first]]);
        self.oracle.links_are_broken();
        for client in [first, second] {
            if self.world.nodes[client].client.is_none() {
                self.world.power(client, true);
            }
            self.world.command(client, Command::Press);
        }
        self.wait(SECOND / 4);
        self.world.links.heal();
        self.oracle.links_are_whole(self.world.now);
        self.wait(SECOND * 8 / 5);
    }
}
