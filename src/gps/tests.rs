//! Files as receivers, loggers and phones write them.

use super::{live::*, *};

const NOON: u64 = 1_800_014_400;

/// Each reading as seconds after noon on 2027-01-15, and its position.
fn read(bytes: impl AsRef<[u8]>) -> (Vec<String>, usize) {
    let recording = Recording::from_bytes(bytes.as_ref()).unwrap();
    let in_words = |reading: &Reading| {
        let seconds = reading.time.map_or("?".into(), |time| (time.as_secs_f64() - NOON as f64).to_string());
        format!("{seconds} {}", reading.point.map_or("none".into(), |point| point.to_string()))
    };
    (recording.readings.iter().map(in_words).collect(), recording.skipped)
}

fn sentence(body: &str) -> String {
    format!("${body}*{:02X}", body.bytes().fold(0, |sum, octet| sum ^ octet))
}

#[test]
fn every_habit_of_a_receiver_gives_the_same_fix() {
    let rmc = "GPRMC,120001,A,5130.042,N,00007.476,W,0.1,,150127,,";
    let dated = sentence(rmc);
    for line in [
        sentence("GNRMC,120001.00,A,5130.04200,N,00007.47600,W,0.012,,150127,,,F,V"),
        sentence(
            "GNGGA,120001.000,5130.0420000000,N,00007.4760000000,W,9,32,0.45,-1234.56789,M,-47.123456,M,1.000,0000,,,",
        ),
        sentence("BDGLL,5130.042,N,00007.476,W,120001,A,A"),
        sentence("GNGNS,120001,5130.042,N,00007.476,W,NNAANN,12,1.0,30,47,,,V"),
        format!("${rmc}"),
        format!("NMEA,{dated},1800014401000"),
        format!("\\c:1800014401*5B\\{dated}"),
        format!("\u{b5}b\u{1}\u{7}$\0\0{}{dated}", sentence("PGRMC,A,,100")),
    ] {
        let fix = "1 51.5007 N 0.1246 W";
        assert_eq!(read(format!("{line}\r{dated}\r\n")), (vec![fix.into(), fix.into()], 0), "{line}");
    }
}

#[test]
fn what_is_no_fix_is_not_taken_for_one() {
    let lines = [
        sentence("GPGGA,,,,,,0,00,99.99,,,,,,"),
        sentence("GPRMC,120000,V,5130.042,N,00007.476,W,,,060180,,,N"),
        sentence("GPGGA,120001,5130.042,N,00007.476,W,6,00,,,M,,M,,"),
        sentence("GPGGA,120002,0000.000,N,00000.000,E,1,00,,,M,,M,,"),
        sentence("GPGGA,120003,5130.042,N,00007.476,W,1,08,,,M,,M,,").replace("5130", "5230"),
        "$GPGGA,120004,5130.042,N,00007.4".into(),
        sentence("GPRMC,120005,A,3351.408,S,15112.918,E,,,150127,,"),
    ];
    let readings = ["? none", "0 none", "1 none", "2 none", "5 33.8568 S 151.2153 E"];
    assert_eq!(read(lines.join("\n")), (readings.map(String::from).into(), 2));
}

#[test]
fn the_date_goes_on_past_midnight() {
    let place = "0100.000,N,00100.000,E";
    let lines = [format!("GPRMC,235959,A,{place},,,150127,,"), format!("GPGGA,000000,{place},1,,,,,,,,")];
    let (readings, _) = read(lines.map(|body| sentence(&body)).join("\n"));
    assert_eq!(readings, ["43199 1.0000 N 1.0000 E", "43200 1.0000 N 1.0000 E"]);
}

#[test]
fn every_habit_of_a_phone_gives_the_same_point() {
    let plain = r#"<trkpt lat="51.5007" lon="-0.1246"><time>2027-01-15T12:00:01Z</time></trkpt>"#;
    for point in [
        plain.replace("12:00:01Z", "13:00:01+01:00"),
        plain.replace("12:00:01Z", "06:30:01.000-0530"),
        plain.replace("T12:00:01Z", " 12:00:01"),
        plain.replace("2027-01-15T12:00:01Z", "\n <![CDATA[20270115T120001Z]]> "),
        plain.replace('.', ",").replace('"', "'"),
        plain.replace("<t", "<g:t").replace("</t", "</g:t"),
        plain.replace("<time>", "<name>R & D</name><speed/><time>"),
        plain.replace("</trkpt>", "<extensions><x:time>1999-01-01T00:00:00Z</x:time></extensions></trkpt>"),
    ] {
        let head =
            r#"<?xml version="1.0"?><gpx><metadata><time>2030-01-01T00:00:00Z</time></metadata><wpt lat="1" lon="1"/>"#;
        let whole = format!("\u{feff}\n{head}<trk><trkseg>{point}</trkseg></trk></gpx>");
        let wide: Vec<_> = whole.encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(read(&whole), (vec!["1 51.5007 N 0.1246 W".into(), "? none".into()], 0), "{point}");
        assert_eq!(read(wide), read(whole));
    }
    let cut = [b"<gpx><trk><name>Zo\xeb</name><trkseg>", plain.as_bytes(), &plain.as_bytes()[..50]].concat();
    assert_eq!(read(cut), (vec!["1 51.5007 N 0.1246 W".into()], 1));
}

#[test]
fn a_file_that_is_no_track_is_named_for_what_it_is() {
    let fault = |bytes: &[u8]| Recording::from_bytes(bytes).unwrap_err();
    assert!(matches!(fault(br#"<gpx><rtept lat="1" lon="1"/><rtept lat="2" lon="1"/></gpx>"#), Fault::NoTimes));
    assert!(matches!(fault(b"<kml><coordinates>1,2</coordinates></kml>"), Fault::NoPositions));
    assert!(matches!(fault(b"\x1f\x8b\x08"), Fault::Compressed));
}

#[test]
fn gpsd_is_found_and_understood() {
    let addresses = ["gpsd", "gpsd=pi", "gpsd=pi:9", "gpsd=::1", "GPSD=[::1]:9", "gpsd.nmea"].map(gpsd_address);
    let expected = ["localhost:2947", "pi:2947", "pi:9", "[::1]:2947", "[::1]:9", ""];
    assert_eq!(addresses.map(Option::unwrap_or_default), expected);

    let point = |fields| from_gpsd(&format!(r#"{{"class":"TPV",{fields}}}"#)).map(|reading| reading.point);
    assert_eq!(point(r#""mode":3,"lat":1,"lon":2.5,"new":[]"#), Some(Point::new(1.0, 2.5)));
    assert_eq!(point(r#""mode":1,"lat":1,"lon":2"#), Some(None));
    assert_eq!(point(r#""mode":3"#), None);
}
