//! Linux's sound server, spoken to directly. One thread wakes once for each block. ALSA's plug-in for it wakes two,
//! several times over, and cpal's own host makes the server mix in blocks of half a millisecond.

mod connection;
mod listening;
mod playing;

use std::{env, ffi::CString, io, sync::Arc, time::Duration};

pub(super) use connection::Connection;
use listening::Listening;
use playing::Playing;
use pulseaudio::protocol::{
    Command, DEFAULT_SINK, DEFAULT_SOURCE, LookupReply, Prop, Props, ProtocolError, PulseError, SampleFormat,
    SampleSpec,
};

use super::{
    callback::{Capture, Playback, Ring, Shared},
    error::DeviceError,
};
use crate::{media::RATE, vocabulary::Port};

/// The server converts from and to whatever its device has.
const FORM: SampleSpec = SampleSpec { format: SampleFormat::Float32Le, channels: 1, sample_rate: RATE };
const SAMPLE_OCTETS: usize = size_of::<f32>();

/// Dropping it closes the stream.
pub(super) trait Stream {
    /// Passes on a block or so. It returns soon even if none comes.
    fn step(&mut self) -> Result<(), DeviceError>;
}

/// Its samples are at [`RATE`]. With no `device`, it is the default one.
pub(super) fn open(
    server: Connection,
    port: Port,
    device: Option<&str>,
    block: Duration,
    shared: Arc<Shared>,
) -> Result<(Box<dyn Stream>, Ring), DeviceError> {
    Ok(if port == Port::Input {
        let (capture, ring) = Capture::new(shared, 1, RATE);
        (Box::new(Listening::open(server, device, block, capture)?), ring)
    } else {
        let (playback, ring) = Playback::new(shared, 1, RATE);
        (Box::new(Playing::open(server, device, block, playback)?), ring)
    })
}

/// Whether there is a server, and it has a default device. Nothing is opened.
pub(super) fn has_default(port: Port) -> bool {
    let name = device_name(None, port);
    let lookup = match port {
        Port::Input => Command::LookupSource(name.unwrap_or_else(|| DEFAULT_SOURCE.into())),
        _ => Command::LookupSink(name.unwrap_or_else(|| DEFAULT_SINK.into())),
    };
    Connection::open().is_some_and(|mut server| server.ask::<LookupReply>(&lookup).is_ok())
}

/// `None` leaves the choice to the server, which then moves the stream when its default changes.
fn device_name(chosen: Option<&str>, port: Port) -> Option<CString> {
    let variable = if port == Port::Input { "PULSE_SOURCE" } else { "PULSE_SINK" };
    let name = chosen.map(String::from).or_else(|| env::var(variable).ok());
    CString::new(name.filter(|name| !name.is_empty())?).ok()
}

fn stream_name() -> Props {
    let mut props = Props::new();
    props.set(Prop::MediaName, c"speech");
    props
}

impl From<ProtocolError> for DeviceError {
    fn from(error: ProtocolError) -> Self {
        match error {
            ProtocolError::ServerError(PulseError::NoEntity) => Self::Gone,
            ProtocolError::Io(error) if error.kind() == io::ErrorKind::WouldBlock => Self::Stalled,
            ProtocolError::Io(_) => Self::Server("it has gone".into()),
            error => Self::Server(error.to_string()),
        }
    }
}
