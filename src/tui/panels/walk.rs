//! The lines of a range walk: what became of the last beacons, and where we are.

use ratatui::text::Line;

use crate::{
    protocol::Moment,
    radio::{BeaconStatus, Echo, GpsStatus},
    tui::{app::App, style},
    vocabulary::{BeaconState, GpsState},
};

/// Below this, speech is broken up.
const WHOLE_PERCENT: u8 = 90;

pub(super) fn lines(app: &App) -> impl Iterator<Item = Line<'static>> {
    let radio = &app.snapshot.radio;
    let beacons = radio.beacon.as_ref().map(|status| beacons(app, status));
    let signal = app.history.wifi_dbm(app.snapshot.now).filter(|_| radio.beacon.is_some() || radio.gps.is_some());
    let signal = signal.map(|dbm| format!("   Wi-Fi {dbm} dBm"));
    let place = match &radio.gps {
        Some(status) => Some(position(status, app.snapshot.now, &signal.unwrap_or_default())),
        None => signal.map(|signal| Line::raw(format!(" {}", signal.trim_start()))),
    };
    beacons.into_iter().chain(place)
}

fn sign(echo: &Echo) -> char {
    let is_whole = echo.out_percent.into_iter().chain(echo.back_percent).all(|percent| percent >= WHOLE_PERCENT);
    match echo.state {
        BeaconState::Answered if is_whole => '●',
        BeaconState::Answered => '◐',
        BeaconState::OneWay => '◀',
        BeaconState::Lost => '✗',
        _ => '·',
    }
}

fn in_words(app: &App, echo: &Echo) -> String {
    let who = echo.by.as_ref().map_or_else(|| "someone".into(), |user| style::clip_name(&app.name_of(user), 14));
    match (echo.state, echo.reason, echo.out_percent.zip(echo.back_percent)) {
        (BeaconState::Held, Some(reason), _) => format!("held: {reason}"),
        (_, Some(reason), _) => format!("LOST: {reason}"),
        (BeaconState::Answered, _, Some((out, back))) => format!("{who} answered: {out}% there, {back}% back"),
        (BeaconState::Answered, ..) => format!("{who} answered"),
        (BeaconState::OneWay, ..) => format!("ONE WAY: you hear {who}, no answer"),
        _ => "LOST: no answer".into(),
    }
}

fn beacons(app: &App, status: &BeaconStatus) -> Line<'static> {
    let signs: String = status.results.iter().map(sign).collect();
    let latest = status.results.back();
    let band = match latest.map(sign) {
        Some('✗' | '◀' | '◐') => style::CAUTION_BAND,
        _ => style::INFO_BAND,
    };
    let words = latest.map_or_else(|| "sending the first".into(), |echo| in_words(app, echo));
    Line::styled(format!(" BEACON {} s {signs} {words}", status.interval.as_secs_f32()), band)
}

fn position(status: &GpsStatus, now: Moment, signal: &str) -> Line<'static> {
    let detail = &status.detail;
    let text = match status.last_fix {
        Some((point, _)) if status.state == GpsState::Fixed => return Line::raw(format!(" GPS {point}{signal}")),
        Some((point, at)) => {
            let word = status.state.as_str().to_uppercase();
            format!(" ? GPS {word}: {point} was {} ago; {detail}", style::minutes(now.since(at)))
        }
        None => format!(" ? NO GPS: {detail}"),
    };
    Line::styled(text + signal, style::CAUTION_BAND)
}
