//! Following a source of positions for as long as anyone listens. One that fails is tried again.

use std::{
    fs::{self, File},
    io::{self, BufRead, BufReader, ErrorKind, Read, Write},
    net::{IpAddr, SocketAddr, TcpStream, ToSocketAddrs},
    path::Path,
    thread,
    time::{Duration, Instant},
};

use gpsd_proto::{ENABLE_WATCH_CMD, Mode, UnifiedResponse};

use super::{BadFile, Loss, News, Reading, Recording, nmea::Sentences};
use crate::utc;

const GPSD_PORT: u16 = 2947;
const RETRY: Duration = Duration::from_secs(1);

/// A source that says nothing for so long is opened afresh.
const SILENCE: Duration = Duration::from_secs(15);

/// Each is given this long to show a sentence. A USB receiver works at any.
const BAUD_RATES: [u32; 6] = [9600, 4800, 38_400, 115_200, 57_600, 19_200];
const TRIAL: Duration = Duration::from_millis(2500);

/// No more fixes than about one a second are passed on.
const SPACING: Duration = Duration::from_millis(900);

/// A longer step in a file is the join between two recordings, and is not waited out.
const LONGEST_STEP: Duration = Duration::from_secs(600);

/// At the wrong speed a line may never end. gpsd's reports of position are well within this.
const LONGEST_LINE: u64 = 2048;

/// Nobody listens any more.
struct Gone;

struct Listener<F> {
    tell: F,
    /// With when it was passed on.
    last_fix: Option<(Reading, Instant)>,
}

impl<F: Fn(News) -> bool> Listener<F> {
    fn tell(&self, news: News) -> Result<(), Gone> {
        if (self.tell)(news) { Ok(()) } else { Err(Gone) }
    }

    /// A receiver says each fix in several sentences, and may make ten a second.
    fn sift(&mut self, reading: Reading) -> Result<(), Gone> {
        let since_last = self.last_fix.and_then(|(last, _)| Some(last.time?.abs_diff(reading.time?)));
        // Its first sentences may lack the time, or the date.
        let is_the_same =
            self.last_fix.is_some_and(|(last, told)| last.point == reading.point && told.elapsed() < SPACING);
        match reading.point {
            _ if is_the_same || since_last.is_some_and(|since| since < SPACING) => Ok(()),
            Some(point) => {
                self.last_fix = Some((reading, Instant::now()));
                self.tell(News::Fix(point))
            }
            None => self.tell(News::Lost(Loss::NoFix)),
        }
    }

    fn retry_after(&mut self, loss: Loss) -> Result<(), Gone> {
        self.last_fix = None;
        self.tell(News::Lost(loss))?;
        thread::sleep(RETRY);
        Ok(())
    }

    fn play(&mut self, readings: &[Reading]) -> Result<(), Gone> {
        let mut due = Instant::now();
        let mut before = None;
        for &reading in readings.iter().filter(|reading| reading.time.is_some() || reading.point.is_some()) {
            if let Some((before, time)) = std::mem::replace(&mut before, reading.time).zip(reading.time) {
                due += if time.abs_diff(before) > LONGEST_STEP { RETRY } else { time.saturating_sub(before) };
            }
            thread::sleep(due.saturating_duration_since(Instant::now()));
            self.sift(reading)?;
        }
        Ok(())
    }

    fn follow_gpsd(&mut self, address: &str) -> Result<(), Gone> {
        loop {
            let error = match watch(address) {
                Ok(stream) => self.read_lines(stream, |line| Some(from_gpsd(line).into_iter().collect()))?,
                Err(error) => error,
            };
            self.retry_after(Loss::Gpsd(address.into(), error.kind()))?;
        }
    }

    fn follow_device(&mut self, name: &str) -> Result<(), Gone> {
        let mut trial = 0;
        loop {
            let mut sentences = Sentences::default();
            let mut patience = Some(Instant::now() + TRIAL);
            let read_line = |line: &str| {
                let readings = sentences.read_line(line);
                patience.take_if(|_| !readings.is_empty());
                patience.is_none_or(|until| Instant::now() < until).then_some(readings)
            };
            let error = match open_device(name, BAUD_RATES[trial % BAUD_RATES.len()]) {
                Ok(device) => self.read_lines(device, read_line)?,
                Err(error) => error,
            };
            if error.kind() != ErrorKind::TimedOut {
                self.retry_after(Loss::Device(name.into(), error.kind()))?;
            } else if patience.is_some() {
                trial += 1;
                if trial.is_multiple_of(BAUD_RATES.len()) {
                    self.tell(News::Lost(Loss::NotNmea(name.into())))?;
                }
            }
        }
    }

    /// Returns why it ended. `read_line` gives `None` to time it out.
    fn read_lines(
        &mut self,
        source: impl Read,
        mut read_line: impl FnMut(&str) -> Option<Vec<Reading>>,
    ) -> Result<io::Error, Gone> {
        let mut source = BufReader::new(source);
        loop {
            let mut line = Vec::new();
            match source.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line) {
                Ok(0) => return Ok(ErrorKind::UnexpectedEof.into()),
                Ok(_) => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(ErrorKind::TimedOut.into()),
                Err(error) => return Ok(error),
            }
            let Some(readings) = read_line(&String::from_utf8_lossy(&line)) else {
                return Ok(ErrorKind::TimedOut.into());
            };
            for reading in readings {
                self.sift(reading)?;
            }
        }
    }
}

/// `None` if the setting names something else.
pub(super) fn gpsd_address(setting: &str) -> Option<String> {
    let (word, host) = setting.split_once(['=', ':']).unwrap_or((setting, ""));
    let host = host.trim_start_matches('/');
    word.eq_ignore_ascii_case("gpsd").then(|| match host.trim_matches(['[', ']']).parse::<IpAddr>() {
        Ok(address) => SocketAddr::new(address, GPSD_PORT).to_string(),
        _ if host.is_empty() => format!("localhost:{GPSD_PORT}"),
        _ if host.contains(':') => host.into(),
        _ => format!("{host}:{GPSD_PORT}"),
    })
}

fn watch(address: &str) -> io::Result<TcpStream> {
    let mut outcome = Err(ErrorKind::NotFound.into());
    for address in address.to_socket_addrs()? {
        outcome = outcome.or_else(|_| TcpStream::connect_timeout(&address, SILENCE));
    }
    let mut stream = outcome?;
    stream.set_read_timeout(Some(SILENCE))?;
    stream.write_all(ENABLE_WATCH_CMD.as_bytes())?;
    Ok(stream)
}

pub(super) fn from_gpsd(line: &str) -> Option<Reading> {
    /// Dead reckoning alone.
    const ESTIMATED: i32 = 5;
    let UnifiedResponse::Tpv(report) = serde_json::from_str(line).ok()? else { return None };
    let time = report.time.as_deref().and_then(utc::parse);
    if matches!(report.mode, Mode::NoFix) || report.status == Some(ESTIMATED) {
        return Some(Reading { time, point: None });
    }
    // Part of a cycle may be reported without the position.
    Some(Reading::new(time, report.lat, report.lon)).filter(|reading| reading.point.is_some())
}

/// A pipe, or a receiver built into the laptop, is no serial port.
fn open_device(name: &str, baud_rate: u32) -> io::Result<Box<dyn Read>> {
    match serialport::new(name, baud_rate).timeout(TRIAL).open() {
        Ok(port) => Ok(port),
        Err(error) if cfg!(windows) => Err(error.into()),
        Err(_) => Ok(Box::new(File::open(name)?)),
    }
}

/// A receiver that is not plugged in yet is one all the same.
fn is_a_device(name: &str) -> bool {
    let port = name.trim_start_matches(r"\\.\").to_uppercase();
    match fs::metadata(name) {
        _ if port.strip_prefix("COM").is_some_and(|number| number.parse::<u16>().is_ok()) => true,
        Ok(file) => !file.is_file() && !file.is_dir(),
        Err(_) => name.starts_with("/dev/"),
    }
}

/// Follows `source` until `tell` returns false. Fails only for a file that cannot be used.
pub(crate) fn start(source: &str, tell: impl Fn(News) -> bool + Send + 'static) -> Result<(), BadFile> {
    let gpsd = gpsd_address(source);
    let is_a_file = gpsd.is_none() && !is_a_device(source);
    let recording = is_a_file.then(|| Recording::load(Path::new(source))).transpose()?;
    let source = source.to_owned();
    thread::spawn(move || {
        let mut listener = Listener { tell, last_fix: None };
        if let Some(recording) = recording {
            return listener.play(&recording.readings);
        }
        listener.tell(News::Lost(Loss::Starting))?;
        match gpsd {
            Some(address) => listener.follow_gpsd(&address),
            None => listener.follow_device(&source),
        }
    });
    Ok(())
}
