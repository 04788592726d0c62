//! A client under test, driven through `headless`.

use std::{
    io::{BufRead, BufReader, Write},
    process::{Child, Command, Stdio},
    sync::mpsc::{self, Receiver},
    time::Instant,
};

use serde_json::{Value, json};

use super::PATIENCE;

/// A running `talkaround headless`.
pub struct Client {
    child: Child,
    events: Receiver<Value>,
    /// Every event read so far; the first is `ready`.
    pub seen: Vec<Value>,
}

/// Whether `event` has everything that `pattern` has. Text ending in `*` need only be contained.
pub fn matches(event: &Value, pattern: &Value) -> bool {
    match (pattern, pattern.as_str().and_then(|text| text.strip_suffix('*'))) {
        (Value::Object(fields), _) => fields.iter().all(|(name, wanted)| matches(&event[name], wanted)),
        (_, Some(part)) => event.as_str().is_some_and(|text| text.contains(part)),
        _ => event == pattern,
    }
}

impl Client {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let (sender, events) = mpsc::channel();
        std::thread::spawn(move || {
            for line in lines.map_while(Result::ok) {
                let _ = sender.send(serde_json::from_str(&line).unwrap());
            }
        });
        let mut client = Self { child, events, seen: Vec::new() };
        assert_eq!(client.expect(json!({}))["event"], "ready");
        client
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn send(&mut self, lines: &str) {
        writeln!(self.child.stdin.as_mut().unwrap(), "{lines}").unwrap();
    }

    /// Reads on to the next event that matches.
    #[track_caller]
    pub fn expect(&mut self, pattern: Value) -> Value {
        let deadline = Instant::now() + PATIENCE;
        while let Ok(event) = self.events.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
            self.seen.push(event.clone());
            if matches(&event, &pattern) {
                return event;
            }
        }
        let latest: Vec<_> = self
            .seen
            .iter()
            .rev()
            .take(30)
            .rev()
            .map(|event| event.to_string().chars().take(250).collect::<String>())
            .collect();
        panic!("no event like {pattern} came; the latest were:\n{}", latest.join("\n"));
    }

    pub fn count(&self, pattern: Value) -> usize {
        self.seen.iter().filter(|event| matches(event, &pattern)).count()
    }

    /// Holds the key for this many seconds once the floor is won.
    #[track_caller]
    pub fn talk(&mut self, seconds: f32) {
        self.send("press");
        self.expect(json!({"event": "cue", "cue": "permit"}));
        self.send(&format!("wait {seconds}\nrelease"));
        self.expect(json!({"event": "floor", "state": "silence"}));
    }

    /// One burst, which each listener must have played.
    #[track_caller]
    pub fn talk_to(&mut self, listeners: &mut [&mut Self]) {
        self.talk(0.4);
        for listener in listeners {
            let burst = listener.expect(json!({"event": "burst", "talker": self.seen[0]["user"]}));
            assert!(burst["packets"].as_u64() >= Some(20), "{burst}");
        }
    }

    /// Ends its input, reads its last events, and returns its exit status.
    pub fn finish(&mut self) -> Option<i32> {
        self.child.stdin = None;
        self.wait()
    }

    pub fn wait(&mut self) -> Option<i32> {
        self.seen.extend(std::iter::from_fn(|| self.events.recv_timeout(PATIENCE).ok()));
        assert_eq!(self.events.try_recv(), Err(mpsc::TryRecvError::Disconnected), "it did not stop");
        self.child.wait().unwrap().code()
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
