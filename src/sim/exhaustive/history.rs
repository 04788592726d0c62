//! One history, played from the start because a client cannot be copied.

use std::{sync::Arc, time::Duration};

use super::{
    MEMBERS, MOST_ACTIONS,
    lineage::{Fingerprint, Lineage},
};
use crate::{
    config::Settings,
    sim::{
        links::Path,
        oracle::CONVERGENCE,
        record::{Letter, Rtcp},
        trial::{Outcome, Trial},
    },
    vocabulary::{CallState, Command, Priority},
    wire::{
        Body, UserId,
        monp::{Message, extension::Extension},
    },
};

/// Long enough for a call to be started, and for news to be passed on.
const STEP: Duration = Duration::from_millis(250);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Action {
    Raise(Priority),
    Downgrade,
    DowngradeAll,
    Leave,
    Restart,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Step {
    Act {
        member: u8,
        action: Action,
        in_touch: bool,
    },
    /// `message` is its place among those that differ.
    Arrive {
        member: u8,
        message: u8,
    },
}

/// A message that may arrive.
struct Sent {
    /// Its place among the world's letters.
    number: usize,
    sender: usize,
    gist: Message,
    fingerprint: Fingerprint,
}

pub(super) struct Replay {
    trial: Trial,
    lineage: Lineage,
    actions: usize,
    sent: Vec<Sent>,
    letters_read: usize,
}

impl Replay {
    pub fn of(history: &[Step], cast: &[(UserId, Arc<Settings>)], seed: u64, with_ladder: bool) -> Self {
        let mut trial = Trial::new(cast.iter().cloned(), seed, Rtcp::Off, with_ladder);
        let originator = (seed / MEMBERS as u64 % MEMBERS as u64) as usize;
        trial.world.command(originator, Command::Call(Priority::Basic));
        trial.wait(STEP);
        // This frees the floor, which strict mode would hold in silence.
        trial.world.command(originator, Command::Release);
        let mut replay = Self { trial, lineage: Lineage::default(), actions: 0, sent: Vec::new(), letters_read: 0 };
        replay.collect_messages();
        for &step in history {
            replay.lineage = replay.lineage_after(step);
            replay.take(step);
            replay.trial.wait(STEP);
            replay.collect_messages();
        }
        replay
    }

    fn take(&mut self, step: Step) {
        let in_touch = matches!(step, Step::Act { in_touch: true, .. });
        self.trial.change_links(|world| {
            if in_touch { world.links.heal() } else { world.links.cut(&Path::everywhere(MEMBERS)) }
        });
        match step {
            Step::Act { member, action, .. } => {
                let world = &mut self.trial.world;
                let member = member.into();
                self.actions += 1;
                match action {
                    Action::Raise(priority) => world.command(member, Command::Upgrade(priority)),
                    Action::Downgrade => world.command(member, Command::Downgrade),
                    Action::DowngradeAll => world.command(member, Command::DowngradeAll),
                    Action::Leave => world.command(member, Command::Leave),
                    Action::Restart => world.power(member, true),
                }
            }
            Step::Arrive { member, message } => {
                let number = self.sent[usize::from(message)].number;
                if let Body::Signal(signal) = self.trial.world.letters[number].body.clone() {
                    self.trial.note(member.into(), || format!("receives {}", signal.summary()));
                }
                self.trial.world.deliver(number, vec![member.into()]);
            }
        }
    }

    /// A sender's repeats, which differ only in their ages, count as one message.
    fn collect_messages(&mut self) {
        let letters = &self.trial.world.letters;
        for (number, letter) in letters.iter().enumerate().skip(self.letters_read) {
            let Some(gist) = gist(letter) else { continue };
            let sender = letter.sender;
            let of_its_own = || self.sent.iter().filter(|sent| sent.sender == sender);
            if of_its_own().all(|sent| sent.gist != gist) {
                let fingerprint = self.lineage.of(sender).then(of_its_own().count());
                self.sent.push(Sent { number, sender, gist, fingerprint });
            }
        }
        self.letters_read = letters.len();
    }

    fn lineage_after(&self, step: Step) -> Lineage {
        let mut lineage = self.lineage;
        match step {
            Step::Act { member, action, in_touch } => {
                lineage.add(member.into(), action);
                if in_touch {
                    lineage.mingle();
                }
            }
            Step::Arrive { member, message } => lineage.add(member.into(), self.sent[usize::from(message)].fingerprint),
        }
        lineage
    }

    /// Each with the fingerprint of the history that it would make.
    pub fn next_steps(&self) -> Vec<(Step, Fingerprint)> {
        let mut steps = Vec::new();
        for member in 0..MEMBERS as u8 {
            for action in self.open_actions(member.into()) {
                steps.extend([true, false].map(|in_touch| Step::Act { member, action, in_touch }));
            }
            let for_this_member =
                self.sent.iter().zip(0..=u8::MAX).filter(|(sent, _)| sent.sender != usize::from(member));
            steps.extend(for_this_member.map(|(_, message)| Step::Arrive { member, message }));
        }
        steps.into_iter().map(|step| (step, self.lineage_after(step).whole())).collect()
    }

    /// What a user can do that their screen does not show to be pointless.
    fn open_actions(&self, member: usize) -> Vec<Action> {
        let calls = self.trial.world.nodes[member].calls();
        let Some(view) = calls.filter(|_| self.actions < MOST_ACTIONS).map(|calls| calls.view()) else {
            return Vec::new();
        };
        let raises = &view.group().raises;
        let own = raises.iter().filter(|raise| raise.stamp.user == view.me).count();
        let mut actions =
            vec![Action::Raise(Priority::Emergency), Action::Raise(Priority::ImminentPeril), Action::Restart];
        if !raises.is_empty() {
            actions.push(Action::Downgrade);
        }
        if own > 0 && own < raises.len() {
            actions.push(Action::DowngradeAll);
        }
        if view.group().state == CallState::InCall {
            actions.push(Action::Leave);
        }
        actions
    }

    pub fn settle(mut self) -> Outcome {
        self.trial.change_links(|world| world.links.heal());
        self.trial.note(0, || "links: all whole".into());
        self.trial.wait(CONVERGENCE + Duration::from_secs(1));
        self.trial.finish()
    }
}

/// A message without its ages, if it can tell anything of the call's type.
fn gist(letter: &Letter) -> Option<Message> {
    let message = letter.body.call_control()?;
    match (message, message.extension().cloned()) {
        (_, Some(Extension::Raises(mut list))) => {
            for raise in &mut list.raises {
                raise.age = Duration::ZERO;
            }
            Some(message.clone().with_extension(Some(Extension::Raises(list))))
        }
        (Message::Probe(_) | Message::Accept(_), _) => None,
        _ => Some(message.clone()),
    }
}
