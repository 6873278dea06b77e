//! The frames on a connection between nodes, after the handshake.
//!
//! ```text
//! length of the rest (4)  kind (1)  [id (8), for calls and pings]  payload
//! ```
//!
//! Frames have no checksum of their own: TCP has a weak one, and TLS a strong one.

use std::io;

use bytes::{Bytes, BytesMut};
use tokio::io::{AsyncRead, AsyncReadExt};

pub const MAX_FRAME_BYTES: usize = 256 << 20;
const READ_BYTES: usize = 128 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Frame<'a> {
    /// For the replica.
    Message(&'a [u8]),
    /// Shows that the connection is alive. Both ends send it.
    Heartbeat,
    /// The acceptor's last word: why it turns the dialer away.
    Reject {
        reason: &'a str,
        retired: bool,
    },
    Ping(u64),
    Call {
        id: u64,
        through_faults: bool,
        payload: &'a [u8],
    },
    /// The answer to a call or a ping.
    Return(u64, &'a [u8]),
    /// The call was not run, and never will be.
    Decline(u64),
}

impl<'a> Frame<'a> {
    pub fn payload_bytes(&self) -> usize {
        self.parts().2.len()
    }

    /// Appends the frame. Its payload must be smaller than [`MAX_FRAME_BYTES`] by a head.
    pub fn encode(&self, out: &mut Vec<u8>) {
        let (kind, id, payload) = self.parts();
        let id = id.map(u64::to_le_bytes);
        let id = id.as_ref().map_or(&[][..], |id| id);
        out.extend_from_slice(&((1 + id.len() + payload.len()) as u32).to_le_bytes());
        out.push(kind);
        out.extend_from_slice(id);
        out.extend_from_slice(payload);
    }

    fn parts(&self) -> (u8, Option<u64>, &'a [u8]) {
        match *self {
            Self::Message(message) => (0, None, message),
            Self::Heartbeat => (1, None, &[]),
            Self::Reject { reason, retired } => (2 + u8::from(retired), None, reason.as_bytes()),
            Self::Ping(id) => (4, Some(id), &[]),
            Self::Call {
                id,
                through_faults,
                payload,
            } => (5 + u8::from(through_faults), Some(id), payload),
            Self::Return(id, payload) => (7, Some(id), payload),
            Self::Decline(id) => (8, Some(id), &[]),
        }
    }

    /// `None` for a kind that this version does not know, or a frame that is too short for its kind.
    fn decode(bytes: &'a [u8]) -> Option<Self> {
        let (&kind, rest) = bytes.split_first()?;
        let numbered = (rest.split_first_chunk()).map(|(id, rest)| (u64::from_le_bytes(*id), rest));
        Some(match kind {
            0 => Self::Message(rest),
            1 => Self::Heartbeat,
            2 | 3 => Self::Reject {
                reason: str::from_utf8(rest).ok()?,
                retired: kind == 3,
            },
            4 => Self::Ping(numbered?.0),
            5 | 6 => Self::Call {
                id: numbered?.0,
                through_faults: kind == 6,
                payload: numbered?.1,
            },
            7 => Self::Return(numbered?.0, numbered?.1),
            8 => Self::Decline(numbered?.0),
            _ => return None,
        })
    }
}

/// The frames in what [`Reader::next`] gave. Unknown ones are passed over, so that kinds can be added.
pub fn frames(mut bytes: &[u8]) -> impl Iterator<Item = Frame<'_>> {
    let split = move || {
        let (length, rest) = bytes.split_first_chunk()?;
        let frame;
        (frame, bytes) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        Some(frame)
    };
    std::iter::from_fn(split).filter_map(Frame::decode)
}

/// Cuts a stream into runs of whole frames. Its memory follows the bytes that came, not their claims.
pub struct Reader<R> {
    stream: R,
    buffer: BytesMut,
}

impl<R: AsyncRead + Unpin> Reader<R> {
    pub fn new(stream: R) -> Self {
        let buffer = BytesMut::new();
        Self { stream, buffer }
    }

    /// Reads once, and returns the frames that are now whole, which may be none.
    pub async fn next(&mut self) -> io::Result<Bytes> {
        if self.buffer.capacity() - self.buffer.len() < READ_BYTES / 4 {
            self.buffer.reserve(READ_BYTES);
        }
        if self.stream.read_buf(&mut self.buffer).await? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let mut whole = 0;
        while let Some((length, rest)) = self.buffer[whole..].split_first_chunk() {
            let length = u32::from_le_bytes(*length) as usize;
            if length > MAX_FRAME_BYTES {
                return Err(io::Error::other("a frame is larger than the limit"));
            }
            if length > rest.len() {
                break;
            }
            whole += 4 + length;
        }
        if whole == 0 {
            return Ok(Bytes::new());
        }
        let frames = self.buffer.split_to(whole).freeze();
        if whole > 4 * READ_BYTES {
            // Lets go of the large allocation once the frames have been handled.
            self.buffer = BytesMut::from(&self.buffer[..]);
        }
        Ok(frames)
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncWriteExt;

    use super::*;

    /// What a reader makes of `bytes` when they come `piece` at a time, encoded again.
    async fn read_back(bytes: &[u8], piece: usize) -> (Vec<u8>, io::Error) {
        let (mut near, far) = tokio::io::duplex(piece);
        let write = async move { near.write_all(bytes).await };
        let read = async move {
            let (mut reader, mut again) = (Reader::new(far), Vec::new());
            loop {
                match reader.next().await {
                    Ok(run) => frames(&run).for_each(|frame| frame.encode(&mut again)),
                    Err(error) => return (again, error),
                }
            }
        };
        tokio::join!(write, read).1
    }

    const SAMPLES: [Frame<'static>; 7] = [
        Frame::Message(b"hello"),
        Frame::Heartbeat,
        Frame::Reject {
            reason: "no",
            retired: true,
        },
        Frame::Ping(1),
        Frame::Call {
            id: 2,
            through_faults: true,
            payload: b"ask",
        },
        Frame::Return(3, b"answer"),
        Frame::Decline(4),
    ];

    fn samples() -> Vec<u8> {
        let mut bytes = Vec::new();
        SAMPLES.iter().for_each(|frame| frame.encode(&mut bytes));
        bytes
    }

    #[tokio::test]
    async fn frames_survive_any_split() {
        let bytes = samples();
        assert_eq!(frames(&bytes).collect::<Vec<_>>(), SAMPLES);
        for piece in 1..=bytes.len() {
            assert_eq!(read_back(&bytes, piece).await.0, bytes);
        }
    }

    #[tokio::test]
    async fn an_oversized_frame_ends_the_connection_at_its_head() {
        let (_, error) = read_back(&u32::MAX.to_le_bytes(), 4).await;
        assert!(error.to_string().contains("limit"));
    }

    #[tokio::test]
    async fn mangled_frames_never_yield_more_than_came() {
        for seed in 0..2000 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut bytes = samples();
            for _ in 0..random.usize(1..6) {
                let at = random.usize(..bytes.len());
                bytes[at] = random.u8(..) >> random.u8(..8);
            }
            let (again, _) = read_back(&bytes, random.usize(1..64)).await;
            assert!(again.len() <= bytes.len(), "seed {seed}");
        }
    }
}
