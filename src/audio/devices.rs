//! Finding sound devices by name.

use cpal::{
    Device, Host,
    traits::{DeviceTrait, HostTrait},
};

use crate::{text, vocabulary::Port};

pub(crate) const DEFAULT: &str = "default";

/// A device as `talkaround devices` lists it.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Listing {
    /// What `--input` and `--output` take.
    pub name: String,
    pub description: String,
}

/// ALSA comes first on Linux. It reaches PulseAudio and PipeWire too, and at a fraction of the
/// CPU that cpal's own PulseAudio host takes.
fn hosts() -> impl Iterator<Item = Host> {
    let mut hosts = cpal::available_hosts();
    hosts.sort_by_key(|host| host.name() != "ALSA");
    hosts.into_iter().filter_map(|host| cpal::host_from_id(host).ok())
}

fn all() -> impl Iterator<Item = (Listing, Device)> {
    hosts().flat_map(|host| host.devices().into_iter().flatten().collect::<Vec<_>>()).filter_map(|device| {
        let description = device.description().ok()?.name().into();
        Some((Listing { name: device.id().ok()?.id().into(), description }, device))
    })
}

pub(super) fn default_config(device: &Device, port: Port) -> Result<cpal::SupportedStreamConfig, cpal::Error> {
    if port == Port::Input { device.default_input_config() } else { device.default_output_config() }
}

pub(crate) fn list(port: Port) -> Vec<Listing> {
    // ALSA's null device takes samples as fast as they come, so it is no use as a clock.
    all()
        .filter(|(listing, device)| listing.name != "null" && default_config(device, port).is_ok())
        .map(|(listing, _)| listing)
        .collect()
}

/// A usable device with that name or description, or else with the name in its description.
pub(super) fn find(name: &str, port: Port) -> Result<Device, String> {
    let usable = |device: &Device| default_config(device, port).is_ok();
    if text::same_word(name, DEFAULT) {
        let default =
            |host: Host| if port == Port::Input { host.default_input_device() } else { host.default_output_device() };
        return hosts().filter_map(default).find(usable).ok_or_else(|| "no sound device".into());
    }
    let wanted = name.to_lowercase();
    let mut candidates: Vec<_> = all().filter(|(listing, _)| listing.name != "null").collect();
    let exact =
        |listing: &Listing| [&listing.name, &listing.description].iter().any(|each| each.to_lowercase() == wanted);
    candidates.retain(|(listing, _)| exact(listing) || listing.description.to_lowercase().contains(&wanted));
    candidates.sort_by_key(|(listing, _)| !exact(listing));
    let found = candidates.into_iter().map(|(_, device)| device).find(usable);
    found.ok_or_else(|| format!("no {port} device is called `{name}`; `talkaround devices` lists them"))
}
