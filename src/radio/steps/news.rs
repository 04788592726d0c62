//! What follows when the network comes, goes or fails.

use crate::{
    protocol::{NetworkChange, Talk},
    radio::{Output, Radio, agenda::Stage, network::News, setup},
    vocabulary::{Command, Cue, EventKind},
};

impl Radio {
    pub(in crate::radio) fn follow_network(&mut self, news: News) {
        let now = self.out.now;
        match news {
            News::Joined(host) => {
                self.modes.follow_network(now, NetworkChange::Joined(host));
                self.listen();
            }
            News::Started(Ok(())) => self.greet(),
            News::Started(failure) => {
                self.out.push(Output::Started(failure));
                self.agenda.move_on(Stage::Stopped);
            }
            News::Rejoined(host) => {
                self.cut_off_network_talker();
                self.modes.follow_network(now, NetworkChange::Rejoined(host));
                self.listen();
            }
            News::Lost => {
                self.traffic.impairer_mut().forget_held();
                self.cut_off_network_talker();
                self.modes.follow_network(now, NetworkChange::Lost);
            }
            News::Status(event) => self.emit(event),
            News::SpeechFails if self.talker.talk() == Talk::Sending => {
                self.tell_talker_of_cut();
                self.out.emit(EventKind::refusal(&Command::Press, "speech cannot be sent"));
                self.modes.calls_mut().command(now, &Command::Release);
            }
            News::SpeechFails => {}
            News::SendingAgain => self.modes.follow_network(now, NetworkChange::SendingAgain),
        }
    }

    /// On-network, a burst can go on by another path.
    fn cut_off_network_talker(&mut self) {
        if !self.modes.is_on_network() {
            self.tell_talker_of_cut();
        }
    }

    /// The user must never believe that they are being heard when they are not.
    pub(in crate::radio) fn tell_talker_of_cut(&mut self) {
        if self.talker.talk() != Talk::Off {
            self.emit(EventKind::cue(self.modes.calls().view().focus, Cue::NotSent));
        }
    }

    fn greet(&mut self) {
        let Some(interface) = self.network.interface().cloned() else { return };
        self.out.push(Output::Started(Ok(())));
        self.out.emit(setup::ready(&self.settings, self.modes.calls().me(), &interface));
        self.network.tell_of_early_misses(&mut self.out);
        setup::warn(&self.settings, &interface, self.modes.is_on_network(), &mut self.out);
        if self.options.traces && !self.traffic.impairer().in_words().is_empty() {
            self.tell_of_impairment();
        }
        if self.options.asks_at_start || self.modes.is_on_network() {
            self.modes.calls_mut().start_up(self.out.now);
        }
    }
}
