//! How a connection between nodes opens: versions, names, and proof of the shared secret.
//!
//! ```text
//! both      "ORDOPEER", wire version
//! dialer    Hello: who it is, whom it wants, a random number
//! acceptor  Challenge: a random number
//! dialer    Proof: HMAC-SHA-256 of both messages
//! acceptor  Proof of its own, or at any point Refusal
//! ```
//!
//! The secret is never sent. The dialer proves first, so a stranger who connects gets nothing to try
//! guesses against. Under TLS the proofs also cover the session's keys, so they cannot be relayed.
//! Without TLS nothing protects the frames that follow from someone on the path.

use std::io;

use ring::hmac;
use ring::rand::{SystemRandom, generate};
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use crate::config::is_name;
use crate::replica::Identity;

const MAGIC: &[u8; 8] = b"ORDOPEER";
const WIRE_VERSION: u32 = 1;
const MAX_STEP_BYTES: u16 = 1024;

pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// A connection, and what ties a proof to it.
pub struct Channel {
    pub stream: Box<dyn Stream>,
    /// Derived from the TLS session's keys, or zeros.
    pub binding: [u8; 32],
}

#[derive(Debug, thiserror::Error)]
pub enum HandshakeError {
    /// Nothing for an operator to change: the other end is down or slow.
    #[error(transparent)]
    Broken(#[from] io::Error),
    #[error("{0}")]
    Refused(String),
}

#[derive(Serialize, Deserialize)]
enum Step {
    Hello {
        from: Identity,
        to: String,
        has_secret: bool,
        nonce: [u8; 32],
    },
    Challenge([u8; 32]),
    Proof(Vec<u8>),
    Refusal(String),
}

pub async fn dial(
    channel: &mut Channel,
    me: &Identity,
    to: &str,
    secret: Option<&str>,
) -> Result<(), HandshakeError> {
    let mut talk = Talk::open(channel, secret).await?;
    let hello = Step::Hello {
        from: me.clone(),
        to: to.to_owned(),
        has_secret: secret.is_some(),
        nonce: nonce()?,
    };
    talk.say(&hello).await?;
    let Step::Challenge(_) = talk.hear().await? else {
        return Err(not_ordo());
    };
    talk.prove(b"dialer").await?;
    if !talk.is_proved(b"acceptor").await? {
        let reason = format!("{to} cannot prove that it has the peer secret");
        return Err(HandshakeError::Refused(reason));
    }
    Ok(())
}

/// Returns the dialer.
pub async fn accept(
    channel: &mut Channel,
    me: &str,
    secret: Option<&str>,
) -> Result<Identity, HandshakeError> {
    let mut talk = Talk::open(channel, secret).await?;
    let Step::Hello {
        from,
        to,
        has_secret,
        ..
    } = talk.hear().await?
    else {
        return Err(not_ordo());
    };
    if !is_name(&from.name) || !is_name(&to) || from.incarnation.0 == 0 {
        return Err(not_ordo());
    }
    let name = &from.name;
    let remedy = "give both the same --peer-secret-file, or the same --token-file";
    talk.say(&Step::Challenge(nonce()?)).await?;
    let is_proved = talk.is_proved(b"dialer").await?;
    let reason = if has_secret != secret.is_some() {
        format!("only one of {name} and {to} has a peer secret: {remedy}")
    } else if !is_proved {
        format!("{name} and {to} have different peer secrets: {remedy}")
    } else if to != me {
        format!("the address that {name} has for {to} belongs to {me}: check --peer")
    } else {
        talk.prove(b"acceptor").await?;
        return Ok(from);
    };
    talk.say(&Step::Refusal(reason.clone())).await?;
    Err(HandshakeError::Refused(reason))
}

struct Talk<'a> {
    stream: &'a mut dyn Stream,
    key: hmac::Key,
    /// The binding, and every step so far.
    transcript: Vec<u8>,
}

impl<'a> Talk<'a> {
    async fn open(channel: &'a mut Channel, secret: Option<&str>) -> Result<Self, HandshakeError> {
        let stream = &mut *channel.stream;
        let opening = [&MAGIC[..], &WIRE_VERSION.to_le_bytes()].concat();
        stream.write_all(&opening).await?;
        stream.flush().await?;
        // One byte decides first, because a TLS alert is shorter than the magic.
        let mut magic = [stream.read_u8().await?; 8];
        if magic[0] == MAGIC[0] {
            stream.read_exact(&mut magic[1..]).await?;
        }
        if magic != *MAGIC {
            return Err(not_ordo());
        }
        let version = stream.read_u32_le().await?;
        if version != WIRE_VERSION {
            return Err(HandshakeError::Refused(format!(
                "the other end speaks wire version {version} and this node {WIRE_VERSION}: \
                 run the same release of Ordo on both"
            )));
        }
        Ok(Self {
            stream,
            key: hmac::Key::new(hmac::HMAC_SHA256, secret.unwrap_or_default().as_bytes()),
            transcript: channel.binding.to_vec(),
        })
    }

    async fn say(&mut self, step: &Step) -> io::Result<()> {
        let bytes = postcard::to_stdvec(step).map_err(io::Error::other)?;
        self.transcript.extend(&bytes);
        let framed = [&(bytes.len() as u16).to_le_bytes()[..], &bytes].concat();
        self.stream.write_all(&framed).await?;
        self.stream.flush().await
    }

    async fn hear(&mut self) -> Result<Step, HandshakeError> {
        let length = self.stream.read_u16_le().await?;
        if length > MAX_STEP_BYTES {
            return Err(not_ordo());
        }
        let mut bytes = vec![0; length.into()];
        self.stream.read_exact(&mut bytes).await?;
        self.transcript.extend(&bytes);
        match postcard::from_bytes(&bytes).map_err(|_| not_ordo())? {
            Step::Refusal(reason) => Err(HandshakeError::Refused(
                reason.replace(char::is_control, " "),
            )),
            step => Ok(step),
        }
    }

    async fn prove(&mut self, role: &[u8]) -> io::Result<()> {
        let proof = hmac::sign(&self.key, &[role, &self.transcript].concat());
        self.say(&Step::Proof(proof.as_ref().to_vec())).await
    }

    async fn is_proved(&mut self, role: &[u8]) -> Result<bool, HandshakeError> {
        let signed = [role, &self.transcript].concat();
        match self.hear().await? {
            Step::Proof(proof) => Ok(hmac::verify(&self.key, &signed, &proof).is_ok()),
            _ => Err(not_ordo()),
        }
    }
}

fn nonce() -> io::Result<[u8; 32]> {
    let random = generate(&SystemRandom::new());
    let random = random.map_err(|_| io::Error::other("the system gives no random numbers"))?;
    Ok(random.expose())
}

fn not_ordo() -> HandshakeError {
    HandshakeError::Refused(
        "the other end does not speak Ordo's peer protocol: check that --peer gives the \
         --peer-listen address, and that both nodes use TLS or neither does"
            .to_owned(),
    )
}

#[cfg(test)]
mod tests {
    use ordo_ordering::NodeId;

    use super::*;

    fn alice() -> Identity {
        Identity {
            name: "a".to_owned(),
            incarnation: NodeId(1),
        }
    }

    fn channel(stream: impl Stream + 'static, binding: u8) -> Channel {
        Channel {
            stream: Box::new(stream),
            binding: [binding; 32],
        }
    }

    /// What the dialer hears when a, with a secret and a binding, dials `to` and reaches b.
    async fn shake(ours: Option<&str>, theirs: Option<&str>, to: &str, binding: u8) -> String {
        let (near, far) = tokio::io::duplex(4096);
        let (mut near, mut far, me) = (channel(near, binding), channel(far, 0), alice());
        let (dialed, accepted) = tokio::join!(
            dial(&mut near, &me, to, ours),
            accept(&mut far, "b", theirs)
        );
        assert_eq!(accepted.ok(), dialed.is_ok().then_some(me));
        dialed.map_or_else(|error| error.to_string(), |()| "welcome".to_owned())
    }

    #[tokio::test]
    async fn only_the_same_secret_on_the_same_channel_gets_in() {
        let (right, wrong) = (Some("right"), Some("wrong"));
        assert_eq!(shake(right, right, "b", 0).await, "welcome");
        assert_eq!(shake(None, None, "b", 0).await, "welcome");
        assert!(shake(wrong, right, "b", 0).await.contains("different"));
        assert!(shake(right, right, "b", 1).await.contains("different"));
        assert!(shake(None, right, "b", 0).await.contains("only one"));
        assert!(shake(right, None, "b", 0).await.contains("only one"));
        assert!(shake(right, right, "c", 0).await.contains("belongs to b"));
    }

    #[tokio::test]
    async fn a_recording_holds_no_secret_and_cannot_be_played_again() {
        const SECRET: Option<&str> = Some("open sesame");
        let (near, tap_near) = tokio::io::duplex(4096);
        let (tap_far, far) = tokio::io::duplex(4096);
        let (mut from_near, mut to_near) = tokio::io::split(tap_near);
        let (mut from_far, mut to_far) = tokio::io::split(tap_far);
        let mut recording = Vec::new();
        let record = async {
            while let Ok(byte) = from_near.read_u8().await {
                recording.push(byte);
                to_far.write_u8(byte).await.unwrap();
            }
        };
        let (dialed, accepted, (), _) = tokio::join!(
            async { dial(&mut channel(near, 0), &alice(), "b", SECRET).await },
            async { accept(&mut channel(far, 0), "b", SECRET).await },
            record,
            tokio::io::copy(&mut from_far, &mut to_near),
        );
        assert!(dialed.is_ok() && accepted.is_ok());
        assert!(!String::from_utf8_lossy(&recording).contains("sesame"));

        for seed in 0..1000 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut played = recording.clone();
            for _ in 0..seed % 4 {
                played[random.usize(..recording.len())] = random.u8(..);
            }
            let stream = tokio::io::join(io::Cursor::new(played), tokio::io::sink());
            let accepted = accept(&mut channel(stream, 0), "b", SECRET).await;
            assert!(accepted.is_err(), "seed {seed}");
        }
    }
}
