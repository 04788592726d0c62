//! Finding sound devices by name.

use std::{
    sync::{Once, mpsc},
    thread,
};

use cpal::{
    Device, Host,
    traits::{DeviceTrait, HostTrait},
};

use super::error::DeviceError;
#[cfg(target_os = "linux")]
use super::pulse::{self, Connection};
use crate::{os::Os, text, vocabulary::Port};

pub(crate) const DEFAULT: &str = "default";

/// A device as `talkaround devices` lists it.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Listing {
    /// What `--input` and `--output` take.
    pub name: String,
    pub description: String,
}

/// cpal keeps for ever a COM object that it makes on the first thread to ask, and that thread's end unloads it.
/// So the first to ask is one that never ends.
fn anchor_com() {
    static ANCHORED: Once = Once::new();
    ANCHORED.call_once(|| {
        let (done, anchored) = mpsc::channel::<()>();
        let _ = thread::Builder::new().name("COM anchor".into()).spawn(move || {
            drop(cpal::default_host().devices());
            drop(done);
            loop {
                thread::park();
            }
        });
        let _ = anchored.recv();
    });
}

/// ALSA comes first on Linux. It reaches a sound server that we cannot speak to directly, and at a fraction of the
/// CPU that cpal's own PulseAudio host takes.
fn hosts() -> impl Iterator<Item = Host> {
    if Os::THIS == Os::Windows {
        anchor_com();
    }
    let mut hosts = cpal::available_hosts();
    hosts.sort_by_key(|host| host.name() != "ALSA");
    hosts.into_iter().filter_map(|host| cpal::host_from_id(host).ok())
}

fn listing(device: &Device) -> Option<Listing> {
    Some(Listing { description: device.description().ok()?.name().into(), name: device.id().ok()?.id().into() })
}

fn all() -> impl Iterator<Item = (Listing, Device)> {
    let devices = hosts().flat_map(|host| Vec::from_iter(host.devices().into_iter().flatten()));
    let listed = devices.filter_map(|device| Some((listing(&device)?, device)));
    // ALSA's null device takes samples as fast as they come, so it is no use as a clock.
    listed.filter(|(listing, _)| listing.name != "null")
}

pub(super) fn default_config(device: &Device, port: Port) -> Result<cpal::SupportedStreamConfig, cpal::Error> {
    if port == Port::Input { device.default_input_config() } else { device.default_output_config() }
}

pub(crate) fn list(port: Port) -> Vec<Listing> {
    let usable = all().filter(|(_, device)| default_config(device, port).is_ok());
    usable.map(|(listing, _)| listing).collect()
}

fn is_default(name: &str) -> bool {
    text::same_word(name, DEFAULT)
}

/// Whether the device is there.
pub(super) fn check(name: &str, port: Port) -> Result<(), DeviceError> {
    #[cfg(target_os = "linux")]
    if is_default(name) && pulse::has_default(port) {
        return Ok(());
    }
    find(name, port).map(drop)
}

/// How a device is reached.
pub(super) enum Route {
    Host(Box<Device>),
    /// With no name, it is the server's default.
    #[cfg(target_os = "linux")]
    SoundServer(Connection, Option<String>),
}

pub(super) fn route(name: &str, port: Port) -> Result<Route, DeviceError> {
    #[cfg(target_os = "linux")]
    if is_default(name)
        && let Some(server) = Connection::open()
    {
        return Ok(Route::SoundServer(server, None));
    }
    let device = find(name, port)?;
    #[cfg(target_os = "linux")]
    if let Ok(id) = device.id()
        && id.host() == cpal::HostId::PulseAudio
        && let Some(server) = Connection::open()
    {
        return Ok(Route::SoundServer(server, Some(id.id().into())));
    }
    Ok(Route::Host(Box::new(device)))
}

/// Whether a stream must be moved by us when the default changes. The other systems move it or end it, and so does
/// macOS for a speaker.
pub(super) fn stays_on_old_default(os: Os, name: &str, port: Port) -> bool {
    os == Os::Mac && port == Port::Input && is_default(name)
}

/// A usable device with that name or description, or else with the name in its description.
pub(super) fn find(name: &str, port: Port) -> Result<Device, DeviceError> {
    let is_usable = |device: &Device| default_config(device, port).is_ok();
    if is_default(name) {
        let default =
            |host: Host| if port == Port::Input { host.default_input_device() } else { host.default_output_device() };
        return hosts().filter_map(default).find(is_usable).ok_or(DeviceError::NoDefault);
    }
    let wanted = name.to_lowercase();
    let is_exact =
        |listing: &Listing| listing.name.to_lowercase() == wanted || listing.description.to_lowercase() == wanted;
    let mut candidates: Vec<_> = all().collect();
    candidates.retain(|(listing, _)| is_exact(listing) || listing.description.to_lowercase().contains(&wanted));
    candidates.sort_by_key(|(listing, _)| !is_exact(listing));
    let found = candidates.into_iter().map(|(_, device)| device).find(is_usable);
    found.ok_or_else(|| DeviceError::NoSuch(port, name.into()))
}
