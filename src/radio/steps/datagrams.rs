//! Datagrams, between the network and call control.

use std::sync::Arc;

use crate::{
    net::Arrival,
    protocol::Datagram,
    radio::{Radio, impairer::Passage, traffic::Admitted},
};

impl Radio {
    pub(in crate::radio) fn listen(&mut self) {
        self.network.listen_to(self.modes.calls().subscriptions(), &mut self.out);
    }

    pub(in crate::radio) fn send(&mut self, datagram: Datagram) {
        if datagram.flow.is_some() || self.network.is_connected() {
            self.traffic.send(datagram, self.modes.calls(), &mut self.out);
        }
    }

    pub(in crate::radio) fn receive(&mut self, arrival: &Arc<Arrival>) {
        let is_wanted = arrival.flow.is_some()
            || (!self.modes.is_on_network() && self.network.admits(arrival, self.out.now.moment));
        if is_wanted {
            let admitted = self.traffic.admit(arrival, self.modes.calls(), &mut self.out);
            self.take_all_in(admitted);
        }
    }

    fn take_all_in(&mut self, admitted: Admitted) {
        for arrival in admitted.iter().flatten() {
            self.take_in(arrival);
        }
    }

    /// An impairment has let it go.
    pub(in crate::radio) fn pass(&mut self, passage: Passage) {
        match passage {
            Passage::Out(datagram) => self.traffic.transmit(datagram, self.modes.calls(), &mut self.out),
            Passage::In(arrival) => {
                let admitted = self.traffic.admit_delayed(arrival, self.modes.calls(), &mut self.out);
                self.take_all_in(admitted);
            }
        }
    }

    fn take_in(&mut self, arrival: &Arc<Arrival>) {
        self.traffic.note_arrival(arrival, self.modes.calls(), &mut self.out);
        for packet in arrival.packets().iter().flatten() {
            let address = arrival.from.ip();
            let is_namesakes = self.traffic.note_packet(arrival, packet, self.modes.calls(), &mut self.out);
            if is_namesakes {
                let text =
                    format!("another client, at {address}, has our name; give one of the two another with --user");
                self.network.complain(text, &mut self.out);
            }
            self.make_way_for(&packet.body);
            self.modes.receive(self.out.now, arrival, &packet.body);
            self.follow_calls();
        }
    }
}
