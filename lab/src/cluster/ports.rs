//! Ports that stay ours while a node is down.
//!
//! Binding port 0 and letting go is a race: the kernel may hand that port to any outgoing
//! connection, and another cluster may pick it too. So ports come from below the ephemeral range,
//! and each is claimed by holding the *UDP* port of the same number. That is a machine-wide lock
//! which does not get in the node's way, and which the kernel releases however its owner ends.

use std::io;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::ops::Range;

use super::Error;

/// Linux starts its ephemeral ports at 32768, and other systems later.
const QUIET: Range<u16> = 10_000..32_768;

/// A TCP port on 127.0.0.1 that no other cluster takes while this value lives.
#[derive(Debug)]
pub struct Port {
    number: u16,
    _claim: UdpSocket,
}

impl Port {
    /// Any free port.
    pub fn free() -> Result<Self, Error> {
        Self::consecutive(1).map(|mut ports| ports.remove(0))
    }

    /// Any `count` free ports in a row.
    pub fn consecutive(count: u16) -> Result<Vec<Self>, Error> {
        let mut attempts = 0;
        loop {
            let first = fastrand::u16(QUIET);
            match (first..first + count).map(Self::exactly).collect() {
                Err(_) if attempts < 200 => attempts += 1,
                result => return result,
            }
        }
    }

    /// This port, if it is free.
    pub fn exactly(number: u16) -> Result<Self, Error> {
        let address = (Ipv4Addr::LOCALHOST, number);
        let claim = UdpSocket::bind(address).and_then(|claim| {
            TcpListener::bind(address)?;
            Ok(claim)
        });
        match claim {
            Ok(_claim) => Ok(Self { number, _claim }),
            Err(source) if source.kind() == io::ErrorKind::AddrInUse => {
                Err(Error::PortBusy(number))
            }
            Err(source) => Err(Error::io(format!("listen on port {number}"), source)),
        }
    }

    /// A port for peers: 1000 above the HTTP port, so that it is the same in every run, or any.
    pub(super) fn beside(http: u16) -> Result<Self, Error> {
        let usual = http.checked_add(1000).filter(|&port| port < QUIET.end);
        match usual.map(Self::exactly) {
            Some(Ok(port)) => Ok(port),
            _ => Self::free(),
        }
    }

    /// The port's number.
    pub fn number(&self) -> u16 {
        self.number
    }

    /// The port on 127.0.0.1.
    pub fn address(&self) -> SocketAddr {
        (Ipv4Addr::LOCALHOST, self.number).into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_claimed_port_is_refused_to_others_but_can_be_listened_on() {
        let port = Port::free().unwrap();
        assert!(matches!(
            Port::exactly(port.number()),
            Err(Error::PortBusy(_))
        ));
        TcpListener::bind(port.address()).unwrap();
    }

    #[test]
    fn a_port_with_a_listener_is_busy() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let number = listener.local_addr().unwrap().port();
        assert!(matches!(Port::exactly(number), Err(Error::PortBusy(_))));
    }
}
