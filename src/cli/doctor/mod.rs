//! `talkaround doctor`: checks what a call depends on, and names the cure for each failure.

mod network;
mod server;

use std::{
    io::{self, IsTerminal, Write},
    path::Path,
    thread,
    time::{Duration, Instant, SystemTime, UNIX_EPOCH},
};

use anyhow::{Error, Result, ensure};

use super::{options::ClientOptions, stderr};
use crate::{
    audio::{Audio, Order, PortStatus},
    config::{Group, MicrophoneOpen, Settings, value},
    media::Tone,
    os::Os,
    text::printable,
    tui,
    vocabulary::timestamp,
};

/// A clock earlier than 2026 was never set.
const EARLIEST_PLAUSIBLE: Duration = Duration::from_secs(1_767_225_600);

const WINDOWS_MARKING: &str = "Windows sends every packet with DSCP 0, unless an administrator marks them all alike: \
    New-NetQosPolicy -Name talkaround -AppPathNameMatchCondition talkaround.exe -DSCPAction 46";

/// Floor control repeats a request every 40 ms.
const COARSEST_TIMER: Duration = Duration::from_millis(8);

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    client: ClientOptions,
    /// How long to listen for other laptops running doctor, and to the microphone
    #[arg(long, value_name = "DURATION", default_value = "5s", value_parser = value::duration)]
    listen: Duration,
}

#[derive(Debug, Clone, Copy, PartialEq, strum::Display)]
enum Verdict {
    #[strum(to_string = "ok")]
    Ok,
    #[strum(to_string = "note")]
    Note,
    #[strum(to_string = "FAIL")]
    Fail,
}

/// A verdict, its subject, and what was found.
type Finding = (Verdict, &'static str, String);

pub(super) fn run(args: &Args) -> Result<()> {
    let settings = args.client.settings()?;
    let _diverted = stderr::divert();
    let out = &mut io::stdout();
    writeln!(out, "Listening for {} s. Say something; a tone will play.", args.listen.as_secs_f32())?;
    let mut findings = thread::scope(|scope| {
        let sound = scope.spawn(|| sound(&settings, args.listen));
        let mut findings = network::check(&settings, args.listen)?;
        findings.extend(server::check(&settings));
        findings.extend(sound.join().map_err(|_| Error::msg("the sound check failed"))?);
        anyhow::Ok(findings)
    })?;
    findings.extend([terminal(), clock(), timers()]);
    findings.extend(talk_key(&settings));
    if Os::THIS == Os::Windows {
        findings.push((Verdict::Note, "priority", WINDOWS_MARKING.into()));
    }
    findings.extend(args.client.keys.iter().flat_map(|path| keys(&settings, path)));
    findings.extend(settings.warnings().into_iter().map(|warning| (Verdict::Note, "settings", warning.into())));
    for (verdict, subject, text) in &findings {
        writeln!(out, "{verdict:<5} {subject:<11} {}", printable(text))?;
    }
    let failed = findings.iter().filter(|(verdict, ..)| *verdict == Verdict::Fail).count();
    ensure!(failed == 0, "{failed} of {} checks failed", findings.len());
    Ok(())
}

fn sound(settings: &Settings, span: Duration) -> Vec<Finding> {
    let config = crate::config::Audio {
        microphone_open: MicrophoneOpen::Always,
        tones: true,
        record: None,
        ..settings.audio.clone()
    };
    let audio = match Audio::start(&config, drop) {
        Ok(audio) => audio,
        Err(reason) => return vec![(Verdict::Fail, "sound", reason.to_string())],
    };
    // With no engine behind it the frames go nowhere, but a file plays only while pressed.
    audio.order(Order::Capture);
    audio.order(Order::Tone(Tone::YourTurn));
    let started = Instant::now();
    let mut input = 0.0_f32;
    let mut output = 0.0_f32;
    while started.elapsed() < span.max(Duration::from_secs(1)) {
        thread::sleep(Duration::from_millis(20));
        let status = audio.status();
        input = input.max(status.input.level);
        output = output.max(status.output.level);
    }
    let status = audio.status();
    let decibels = 20.0 * input.log10();
    let microphone = judge("microphone", &status.input, "--input", || match decibels {
        ..-80.0 => (Verdict::Fail, format!("gives only silence; {}", Os::THIS.silent_microphone_cure())),
        ..-40.0 => (Verdict::Note, format!("peaks at only {decibels:.0} dBFS; speak up, or raise its gain")),
        -0.1.. => (Verdict::Note, "clips; lower its gain".into()),
        _ => (Verdict::Ok, format!("peaks at {decibels:.0} dBFS")),
    });
    let speaker = judge("speaker", &status.output, "--output", || {
        if output > 0.0 {
            (Verdict::Ok, "took a tone; if you heard nothing, raise the volume or choose another with --output".into())
        } else {
            (Verdict::Fail, "took no sound; check audio.volume, or choose another with --output".into())
        }
    });
    vec![microphone, speaker, threads(status.is_real_time)]
}

fn threads(is_real_time: bool) -> Finding {
    if is_real_time {
        return (Verdict::Ok, "threads", "sound has real-time priority".into());
    }
    let cure = Os::THIS.normal_priority_cure();
    (
        Verdict::Note,
        "threads",
        format!("sound has normal priority, since real-time was refused; if speech breaks up, {cure}"),
    )
}

fn judge(
    subject: &'static str,
    port: &PortStatus,
    option: &str,
    by_level: impl FnOnce() -> (Verdict, String),
) -> Finding {
    match &port.fault {
        Some(fault) => (
            Verdict::Fail,
            subject,
            format!("{fault}; connect one, or name one from `talkaround devices` with {option}"),
        ),
        None if port.name.eq_ignore_ascii_case("none") => (Verdict::Note, subject, "none, as asked".into()),
        None => {
            let (verdict, text) = by_level();
            (verdict, subject, format!("{} {text}", port.name))
        }
    }
}

fn keys(settings: &Settings, path: &Path) -> Vec<Finding> {
    let mut findings = Vec::new();
    for Group { id, .. } in &settings.groups {
        findings.push(match settings.keys.of(id) {
            Some(_) => (Verdict::Ok, "keys", format!("{} is protected", id.short())),
            None => (Verdict::Note, "keys", format!("{} has no key, so its speech is clear", id.short())),
        });
    }
    if super::keys::is_readable_by_others(path) {
        findings.push((Verdict::Note, "keys", format!("other users can read {}; chmod 600 it", path.display())));
    }
    findings
}

fn terminal() -> Finding {
    let (verdict, text) = if !io::stdout().is_terminal() || !io::stdin().is_terminal() {
        (Verdict::Note, "not a terminal, so key release was not checked")
    } else if tui::reports_key_release() {
        (Verdict::Ok, "reports key release: hold Space to talk")
    } else {
        let text = "does not report key release: tap Space to latch, or hold the mouse; kitty, foot and WezTerm \
            report it, outside tmux";
        (Verdict::Note, text)
    };
    (verdict, "terminal", text.into())
}

fn talk_key(settings: &Settings) -> Option<Finding> {
    let name = settings.general.talk_key.as_ref()?;
    Some(match super::talk_key::listen(name, |_| {}) {
        Ok(_) => (Verdict::Ok, "talk key", format!("{name} is ours")),
        Err(reason) => (Verdict::Fail, "talk key", format!("{reason:#}")),
    })
}

fn timers() -> Finding {
    crate::os::sharpen_timers();
    let shortest_wait = |_| {
        let started = Instant::now();
        thread::park_timeout(Duration::from_millis(1));
        started.elapsed()
    };
    let mut waits: [Duration; 21] = std::array::from_fn(shortest_wait);
    waits.sort();
    let median = waits[waits.len() / 2];
    let text = format!("a wait of 1 ms takes {:.1} ms", median.as_secs_f64() * 1000.0);
    if median < COARSEST_TIMER {
        (Verdict::Ok, "timers", text)
    } else {
        (Verdict::Note, "timers", format!("{text}; turn off power saving, and close busy programs"))
    }
}

fn clock() -> Finding {
    let now = SystemTime::now();
    let time = timestamp(now);
    if now > UNIX_EPOCH + EARLIEST_PLAUSIBLE {
        (Verdict::Ok, "clock", time)
    } else {
        (Verdict::Fail, "clock", format!("{time} is in the past; set the date, since calls are stamped with it"))
    }
}
