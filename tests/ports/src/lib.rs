//! Loopback ports for tests that name a port before its server starts, or after it stops.
//!
//! A port that the system chose is the system's again once it is closed, and may go to the next
//! listener or outgoing connection. These lie below the ranges from which systems choose. A process
//! claims them in blocks, by holding the UDP port of a block's first number until it ends.

use std::io;
use std::net::{Ipv4Addr, TcpListener, UdpSocket};
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

/// The demo's ports end here.
const FIRST: u16 = 20_000;
const BLOCK: u16 = 64;
const BLOCKS: u16 = 192;

static PORTS: Mutex<Ports> = Mutex::new(Ports::NONE);

/// A port on which nothing listens, and which no other test is given.
pub fn reserve() -> io::Result<u16> {
    Ok(listen()?.local_addr()?.port())
}

/// Listens on a port that no other test is given, even after the listener is closed.
pub fn listen() -> io::Result<TcpListener> {
    let mut ports = PORTS.lock().unwrap_or_else(PoisonError::into_inner);
    ports.listen()
}

struct Ports {
    claims: Vec<UdpSocket>,
    unused: Range<u16>,
}

impl Ports {
    const NONE: Self = Self {
        claims: Vec::new(),
        unused: 0..0,
    };

    fn listen(&mut self) -> io::Result<TcpListener> {
        loop {
            let bind = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).ok();
            match self.unused.find_map(bind) {
                Some(listener) => return Ok(listener),
                None => self.claim_block()?,
            }
        }
    }

    /// Processes begin at different blocks, because the connections of one linger after it ends.
    fn claim_block(&mut self) -> io::Result<()> {
        let start = std::process::id() % u32::from(BLOCKS);
        let (claim, first) = (0..BLOCKS)
            .cycle()
            .skip(start as usize)
            .take(BLOCKS.into())
            .map(|block| FIRST + block * BLOCK)
            .find_map(|first| Some((UdpSocket::bind((Ipv4Addr::LOCALHOST, first)).ok()?, first)))
            .ok_or_else(|| io::Error::other("no loopback port is free"))?;
        self.claims.push(claim);
        self.unused = first..first + BLOCK;
        Ok(())
    }
}

#[cfg(test)]
#[allow(clippy::unwrap_used)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn closed_port(ports: &mut Ports) -> u16 {
        ports.listen().unwrap().local_addr().unwrap().port()
    }

    #[test]
    fn a_closed_port_goes_to_nobody_else() {
        // They share no memory, like two processes.
        let mut holders = [Ports::NONE; 2];
        let turns = 0..usize::from(BLOCK) * 5;
        let given: BTreeSet<_> = (turns.clone())
            .map(|turn| closed_port(&mut holders[turn % 2]))
            .collect();
        assert_eq!(given.len(), turns.len());
        // Linux chooses from 32,768 up, and macOS and Windows from 49,152.
        assert!(given.iter().all(|port| (FIRST..32_768).contains(port)));
    }

    #[test]
    fn a_port_that_is_listened_on_is_passed_over() {
        let mut ports = Ports::NONE;
        let listener = ports.listen().unwrap();
        let taken = listener.local_addr().unwrap().port();
        ports.unused.start = taken;
        assert!(closed_port(&mut ports) != taken);
    }
}
