//! SIP over one TCP connection. Nothing here ever waits on the other end.

use std::{
    io::{self, ErrorKind},
    task::Context,
};

use socket2::SockRef;
use tokio::net::TcpStream;

use super::{Arrival, Flow, PathError, sockets::plain};
use crate::wire::{Channel, Transport, sip::Framer};

/// A peer that lets this much pile up has stopped reading.
const MOST_UNSENT: usize = 256 << 10;

/// Reads from one connection before the others get their turn.
const READS: usize = 4;

pub(super) struct Stream {
    pub flow: Flow,
    socket: TcpStream,
    framer: Framer,
    unsent: Vec<u8>,
    fault: Option<PathError>,
}

impl Stream {
    pub fn new(socket: TcpStream) -> io::Result<Self> {
        socket.set_nodelay(true)?;
        let flow =
            Flow { local: plain(socket.local_addr()?), remote: plain(socket.peer_addr()?), transport: Transport::Tcp };
        Ok(Self { flow, socket, framer: Framer::default(), unsent: Vec::new(), fault: None })
    }

    /// A failure shows at the next [`Self::poll_receive`].
    pub fn send(&mut self, octets: &[u8]) {
        if self.unsent.len() + octets.len() > MOST_UNSENT {
            self.fault = Some(PathError::Stalled);
            return;
        }
        let was_clear = self.unsent.is_empty();
        self.unsent.extend(octets);
        // Straight to the system, since the runtime may not know yet that a new socket can be written.
        if was_clear {
            self.note_written(SockRef::from(&self.socket).send(octets));
        }
    }

    fn note_written(&mut self, outcome: io::Result<usize>) {
        match outcome {
            Ok(length) => drop(self.unsent.drain(..length)),
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            Err(_) => self.fault = Some(PathError::Closed),
        }
    }

    /// Adds each message that has come whole, and sends what had to wait. After an error it is of no more use.
    pub fn poll_receive(
        &mut self,
        cx: &mut Context<'_>,
        buffer: &mut [u8],
        arrivals: &mut Vec<Arrival>,
    ) -> Result<(), PathError> {
        while !self.unsent.is_empty() && self.fault.is_none() && self.socket.poll_write_ready(cx).is_ready() {
            self.note_written(self.socket.try_write(&self.unsent));
        }
        for _ in 0..READS {
            if self.socket.poll_read_ready(cx).is_pending() {
                return self.fault.take().map_or(Ok(()), Err);
            }
            match self.socket.try_read(buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Ok(0) | Err(_) => return Err(PathError::Closed),
                Ok(length) => {
                    let messages = self.framer.push(&buffer[..length])?;
                    arrivals
                        .extend(messages.into_iter().map(|octets| Arrival::by_flow(Channel::Sip, self.flow, octets)));
                    if self.framer.take_ping() {
                        self.send(b"\r\n");
                    }
                }
            }
        }
        cx.waker().wake_by_ref();
        self.fault.take().map_or(Ok(()), Err)
    }
}
