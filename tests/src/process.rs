//! Running programs to their end, or in the background for the length of a test.

use std::fs::{self, File};
use std::io::Write;
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use tempfile::NamedTempFile;

/// Ways to run a prepared command. A program that is missing fails the test.
pub trait Run {
    /// Runs it to its end with `input` on standard input.
    fn feed(&mut self, input: impl AsRef<[u8]>) -> Outcome;

    /// Starts it in the background.
    fn daemon(&mut self) -> Daemon;

    /// Runs it to its end.
    fn run(&mut self) -> Outcome {
        self.feed([])
    }

    /// Runs it, requires success, and returns its standard output.
    #[track_caller]
    fn ok(&mut self) -> String {
        self.run().exits(0).stdout
    }
}

impl Run for Command {
    fn feed(&mut self, input: impl AsRef<[u8]>) -> Outcome {
        let mut child = spawn(
            self.stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .stderr(Stdio::piped()),
        );
        let (mut stdin, input) = (child.stdin.take().unwrap(), input.as_ref());
        let output = thread::scope(|scope| {
            // The program may rightly stop reading early.
            scope.spawn(move || stdin.write_all(input).ok());
            child.wait_with_output().unwrap()
        });
        Outcome {
            command: format!("{self:?}"),
            status: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        }
    }

    fn daemon(&mut self) -> Daemon {
        let log = NamedTempFile::new().unwrap();
        let sink = || File::options().append(true).open(log.path()).unwrap();
        let child = spawn(self.stdin(Stdio::null()).stdout(sink()).stderr(sink()));
        Daemon { child, log }
    }
}

fn spawn(command: &mut Command) -> Child {
    command
        .spawn()
        .unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"))
}

/// What a finished program left.
#[derive(Debug)]
pub struct Outcome {
    command: String,
    /// Its exit status, unless a signal ended it.
    pub status: Option<i32>,
    /// Its standard output.
    pub stdout: String,
    /// Its standard error.
    pub stderr: String,
}

impl Outcome {
    /// Requires this exit status.
    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(
            self.status,
            Some(status),
            "{}\n{}\n{}",
            self.command,
            self.stdout,
            self.stderr
        );
        self
    }

    /// Requires that standard error holds `words`.
    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        assert!(
            self.stderr.contains(words),
            "{} did not say {words:?}:\n{}",
            self.command,
            self.stderr
        );
        self
    }

    /// Its standard output, as JSON.
    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error} in {self:#?}"))
    }
}

/// A background process. Dropping it kills it as `kill -9` does.
#[derive(Debug)]
pub struct Daemon {
    child: Child,
    log: NamedTempFile,
}

impl Daemon {
    /// Its process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// All that it has written to standard output and standard error.
    pub fn output(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.log.path()).unwrap()).into_owned()
    }

    /// Waits for a whole line that holds `words`, and returns what follows them on that line.
    #[track_caller]
    pub fn wait_for(&mut self, words: &str) -> String {
        wait_until(&format!("the process says {words:?}"), || {
            let ended = self.child.try_wait().unwrap();
            let output = self.output();
            let rest = output
                .split_once(words)
                .and_then(|(_, rest)| rest.split_once('\n'));
            assert!(
                rest.is_some() || ended.is_none(),
                "it ended before saying {words:?}"
            );
            rest.map(|(line, _)| line.trim().to_owned())
        })
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if thread::panicking() {
            eprintln!("--- output of process {} ---\n{}", self.id(), self.output());
        }
    }
}

/// A loopback port on which nothing listens, and which no other test is given.
pub fn free_port() -> u16 {
    tessera_ports::reserve().unwrap()
}

/// Waits until something listens on this loopback port.
#[track_caller]
pub fn wait_for_port(port: u16) {
    wait_until(&format!("port {port} is open"), || {
        TcpStream::connect(("127.0.0.1", port)).ok()
    });
}

/// Polls until `attempt` yields a value, and fails the test after a minute.
#[track_caller]
pub fn wait_until<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(60);
    loop {
        if let Some(value) = attempt() {
            return value;
        }
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(50));
    }
}
