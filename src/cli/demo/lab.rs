//! The demo's lab server, which the story stops and starts again.

use std::net::{Ipv4Addr, SocketAddr};

use anyhow::{Context, Result};

use crate::{
    config::{Settings, lab::Lab},
    engine::{
        Taps,
        lab::{LabServer, Plan},
    },
    vocabulary::EventKind,
};

pub(super) struct DemoServer {
    address: SocketAddr,
    running: Option<LabServer>,
}

impl DemoServer {
    /// On any port that is free.
    pub fn new() -> Result<Self> {
        let mut server = Self { address: (Ipv4Addr::LOCALHOST, 0).into(), running: None };
        server.start()?;
        Ok(server)
    }

    pub fn start(&mut self) -> Result<()> {
        if self.running.is_none() {
            let plan = Plan { lab: Lab::default(), listen: self.address, trusted: None, media_port: None };
            let (server, events) = LabServer::start(plan, Taps::default())?;
            let ready = events.into_iter().find_map(|event| match event.kind {
                EventKind::Ready { server, .. } => server?.parse().ok(),
                _ => None,
            });
            self.address = ready.context("the server did not say where it listens")?;
            self.running = Some(server);
        }
        Ok(())
    }

    pub fn stop(&mut self) {
        self.running = None;
    }

    /// Makes it a client's server. The client starts off-network, and goes back there by itself.
    pub fn introduce(&self, settings: &mut Settings) -> Result<()> {
        settings.set("server.address", &self.address.to_string())?;
        settings.set("server.start", "off-network")?;
        Ok(settings.set("server.fallback", "automatic")?)
    }
}
