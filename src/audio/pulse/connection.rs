//! A connection to PulseAudio, or to PipeWire in its place.

use std::{
    env, fs,
    io::{self, BufReader, Read, Write},
    os::unix::net::UnixStream,
    time::Duration,
};

use pulseaudio::protocol::{
    self, AuthParams, AuthReply, Command, CommandReply, DESCRIPTOR_SIZE, Descriptor, MAX_VERSION, Prop, Props,
    ProtocolError, SetClientNameReply, TagStructRead, TagStructReader,
};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

/// A Bluetooth headset can take seconds to switch profile.
const PATIENCE: Duration = Duration::from_secs(5);

/// So that a stream that has stalled can still be closed.
const BETWEEN_LOOKS: Duration = Duration::from_millis(100);

/// A server that needs no cookie still wants one of the right length.
const COOKIE_OCTETS: usize = 256;

/// It holds any backlog of sound, whose length then shows.
const READ_AT_ONCE: usize = 1 << 16;

const COMMAND_CHANNEL: u32 = u32::MAX;

#[expect(clippy::large_enum_variant, reason = "boxing would allocate for each block")]
pub(super) enum Message<'a> {
    Sound {
        octets: &'a [u8],
        /// How many more octets have come since.
        backlog: usize,
    },
    Command(Command),
    /// To a question that was not waited on.
    Reply(Reply<'a>),
    /// Nothing has come for a while, or nothing that we know.
    Nothing,
}

pub(super) struct Reply<'a> {
    octets: &'a [u8],
    version: u16,
}

impl Reply<'_> {
    pub fn read<T: TagStructRead>(mut self) -> Result<T, ProtocolError> {
        TagStructReader::new(&mut self.octets, self.version).read()
    }
}

pub(in crate::audio) struct Connection {
    socket: BufReader<UnixStream>,
    version: u16,
    /// Kept only so that their room can be used again.
    incoming: Vec<u8>,
    outgoing: Vec<u8>,
}

impl Connection {
    /// `None` if there is no server on this machine, or it does not let us in.
    pub fn open() -> Option<Self> {
        let is_elsewhere = env::var("PULSE_SERVER").is_ok_and(|server| !server.starts_with("unix:"));
        let path = pulseaudio::socket_path_from_env().filter(|_| !is_elsewhere)?;
        Self::log_in(UnixStream::connect(path).ok()?).ok()
    }

    fn log_in(socket: UnixStream) -> Result<Self, ProtocolError> {
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.set_write_timeout(Some(PATIENCE))?;
        let socket = BufReader::with_capacity(READ_AT_ONCE, socket);
        let mut connection = Self { socket, version: MAX_VERSION, incoming: Vec::new(), outgoing: Vec::new() };
        let cookie = pulseaudio::cookie_path_from_env().and_then(|path| fs::read(path).ok());
        let cookie = cookie.unwrap_or_else(|| vec![0; COOKIE_OCTETS]);
        let login = AuthParams { version: MAX_VERSION, supports_shm: false, supports_memfd: false, cookie };
        connection.version = connection.ask::<AuthReply>(&Command::Auth(login))?.version.min(MAX_VERSION);
        let mut name = Props::new();
        name.set(Prop::ApplicationName, c"talkaround");
        connection.ask::<SetClientNameReply>(&Command::SetClientName(name))?;
        Ok(connection)
    }

    /// Only before a stream has begun, since nothing else may come first.
    pub(super) fn ask<T: CommandReply>(&mut self, command: &Command) -> Result<T, ProtocolError> {
        self.tell(command)?;
        Ok(protocol::read_reply_message(&mut self.socket, self.version)?.1)
    }

    pub(super) fn tell(&mut self, command: &Command) -> Result<(), ProtocolError> {
        self.outgoing.clear();
        protocol::write_command_message(&mut self.outgoing, 0, command, self.version)?;
        Ok(self.socket.get_mut().write_all(&self.outgoing)?)
    }

    pub(super) fn play(&mut self, channel: u32, samples: &[f32]) -> io::Result<()> {
        let length = size_of_val(samples) as u32;
        let mut head = [0; DESCRIPTOR_SIZE];
        protocol::encode_descriptor(&mut head, &Descriptor { length, channel, offset: 0, flags: Default::default() });
        self.outgoing.clear();
        self.outgoing.extend(head);
        self.outgoing.extend(samples.iter().flat_map(|sample| sample.to_le_bytes()));
        self.socket.get_mut().write_all(&self.outgoing)
    }

    /// Waits a short while for something to read. A blocked read would also wake whenever the server took what we wrote.
    pub(super) fn has_news(&self, patience: Duration) -> bool {
        let mut socket = [PollFd::new(self.socket.get_ref(), PollFlags::IN)];
        !self.socket.buffer().is_empty() || poll(&mut socket, Timespec::try_from(patience).ok().as_ref()) == Ok(1)
    }

    pub(super) fn receive(&mut self) -> Result<Message<'_>, ProtocolError> {
        if !self.has_news(BETWEEN_LOOKS) {
            return Ok(Message::Nothing);
        }
        let head = protocol::read_descriptor(&mut self.socket)?;
        if head.length as usize > protocol::MAX_MEMBLOCKQ_LENGTH {
            return Err(ProtocolError::Invalid(format!("a message of {} octets", head.length)));
        }
        self.incoming.resize(head.length as usize, 0);
        self.socket.read_exact(&mut self.incoming)?;
        let mut octets = self.incoming.as_slice();
        if head.channel != COMMAND_CHANNEL {
            return Ok(Message::Sound { octets, backlog: self.socket.buffer().len() });
        }
        Ok(match Command::read_tag_prefixed(&mut octets, self.version) {
            Ok((_, Command::Reply)) => Message::Reply(Reply { octets, version: self.version }),
            Ok((_, command)) => Message::Command(command),
            Err(_) => Message::Nothing,
        })
    }
}
