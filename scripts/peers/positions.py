"""Positions from gpsd, from a serial line and from gpsbabel's files, and our GeoJSON in GDAL."""
import json
import os
import pty
import time
import unittest

import rig

SECONDS = 120


def sentence(body):
    checksum = 0
    for octet in body.encode():
        checksum ^= octet
    return f"${body}*{checksum:02X}\r\n"


def cycle(second):
    """Northward from 10 N 20 E, at 18.5 m a second."""
    now = time.gmtime(cycle.start + second)
    when, where = time.strftime("%H%M%S.00", now), f"10{second / 100:07.4f},N,02000.0000,E"
    return sentence(f"GPGGA,{when},{where},1,08,1.0,30.0,M,47.0,M,,") + sentence(f"GPRMC,{when},A,{where},36.0,0.0,{time.strftime('%d%m%y', now)},,,A")


def path(name):
    return os.path.join(rig.WORK.name, name)


def client(name, *options):
    return rig.Talkaround("headless", "--interface", "lo", "--user", name, "--input", "none", "--output", "none", *options)


class Positions(unittest.TestCase):
    def setUp(self):
        cycle.start = time.time() - 10
        with open(path("walk.nmea"), "w") as file:
            file.writelines(map(cycle, range(SECONDS)))

    def assert_walks_north(self, walker):
        fixes = [walker.until("fix") for _ in range(3)]
        self.assertEqual({fix["longitude"] for fix in fixes}, {20})
        self.assertTrue(10 <= fixes[0]["latitude"] < fixes[1]["latitude"] < fixes[2]["latitude"] < 10.02, fixes)

    def test_gpsd_that_starts_late_and_goes_away(self):
        with client("ann", "--gps", "gpsd=127.0.0.1:2999") as ann:
            ann.until("gps", detail="gpsd at 127.0.0.1:2999 cannot be reached: connection refused")
            with rig.running("gpsfake", "-q", "-c", "0.1", "-P", "2999", path("walk.nmea")):
                self.assert_walks_north(ann)
            ann.until("gps", state="lost")

    def test_a_receiver_on_a_serial_line(self):
        receiver, port = pty.openpty()
        with client("ann", "--gps", os.ttyname(port)) as ann:
            os.write(receiver, b"\xb5b\x01\x07noise" + "".join(map(cycle, range(3))).encode())
            self.assert_walks_north(ann)
            os.close(receiver)
            ann.until("gps", state="lost")

    def test_gpsbabels_tracks_make_a_map_that_gdal_reads(self):
        with client("parrot", "--parrot", "--set", "location=10,20", "--log", path("base.jsonl")):
            with client("ann", "--log", path("ann.jsonl")) as ann:
                ann.command('beacon 1\nmark "<ridge>" zoë')
                for _ in range(3):
                    ann.until("beacon", state="answered")
        distances = set()
        for name, form in ("old.gpx", "gpx,gpxver=1.0"), ("garmin.gpx", "gpx,gpxver=1.1,garminextensions"), ("again.nmea", "nmea"):
            rig.output_of("gpsbabel", "-t", "-i", "nmea", "-f", path("walk.nmea"), "-o", form, "-F", path(name))
            logs = path("ann.jsonl"), path("base.jsonl")
            results = json.loads(rig.output_of(rig.BINARY, "report", *logs, "--track", f"ann={path(name)}", "--json", "-o", path("walk.html")))
            self.assertEqual(results["warnings"], [])
            distances.add(next(link["furthest_success_m"] for link in results["links"] if "ann" in link["from"]))
        self.assertTrue(max(distances) - min(distances) <= 2 and min(distances) > 200, distances)
        listing = rig.output_of("ogrinfo", "-ro", "-al", path("walk.geojson"))
        for expected in "driver `GeoJSON' successful", "LINESTRING (20", "delivery (String) = good", 'text (String) = "<ridge>" zoë':
            self.assertIn(expected, listing)
