//! Reads the Wi-Fi signal now and then, on a thread of its own.

use std::{
    sync::mpsc::{self, SyncSender},
    thread,
    time::Duration,
};

use super::Remote;
use crate::{
    net::{Interface, interface::Kind, wifi},
    protocol::Moment,
    vocabulary::EventKind,
};

const PERIOD: Duration = Duration::from_secs(3);

pub(super) struct WifiMeter {
    asks: SyncSender<String>,
    next: Moment,
}

impl WifiMeter {
    pub fn new(remote: Remote) -> Self {
        let (asks, asked) = mpsc::sync_channel::<String>(1);
        thread::spawn(move || {
            for interface in asked {
                if let Some(dbm) = wifi::signal_strength(&interface) {
                    remote.emit(EventKind::Wifi { interface, dbm });
                }
            }
        });
        Self { asks, next: Moment::default() }
    }

    pub fn tend(&mut self, in_use: Option<&Interface>, now: Moment) {
        if let Some(interface) = in_use.filter(|interface| interface.kind == Kind::Wireless && now >= self.next) {
            self.next = now + PERIOD;
            let _ = self.asks.try_send(interface.name.clone());
        }
    }
}
