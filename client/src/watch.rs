//! A watch: reads server-sent events, and resumes from the last one when the stream breaks.

use std::time::Duration;

use bytes::BytesMut;
use reqwest::{Method, Response};
use tokio::time::{Instant, sleep};

use crate::api::{Problem, WatchEvent, header};
use crate::call::{Pending, StartWatch};
use crate::cluster::next_chunk;
use crate::request::Request;
use crate::{Client, Error};

/// An idle node sends a comment three times as often.
const LONGEST_SILENCE: Duration = Duration::from_secs(45);
const RECONNECT_PAUSE: Duration = Duration::from_millis(200);

/// Watching.
impl Client {
    /// Follows the changes to a space's registers, in the order in which one node applies them.
    /// It starts once that node has caught up with the session.
    ///
    /// ```no_run
    /// # async fn example(client: ordo_client::Client) -> Result<(), ordo_client::Error> {
    /// let mut watch = client.watch("causal").prefix("chat/").await?;
    /// loop {
    ///     let event = watch.next().await?;
    ///     println!("{} {}", event.op, event.key);
    /// }
    /// # }
    /// ```
    pub fn watch(&self, space: &str) -> StartWatch {
        let mut request = Request::new(self, Method::GET, "watch").data(space);
        request.streams = true;
        StartWatch(Pending {
            request,
            decode: |request, answer| {
                let (answer, mut request) = (answer?, request.clone());
                let node = request.client.nodes.all[answer.node].clone();
                // From here on the position says where to go on, and the session has no part in it.
                request.client = request.client.pinned(node).without_session();
                Ok(Watch {
                    request,
                    position: answer.required_header(header::POSITION)?,
                    stream: Some(answer.response),
                    parser: Parser::default(),
                })
            },
        })
    }
}

/// The changes to registers at one node, with no gap and no repeat.
///
/// A position belongs to the node that gave it, so a watch stays with its node.
#[derive(Debug)]
pub struct Watch {
    request: Request,
    position: String,
    stream: Option<Response>,
    parser: Parser,
}

impl Watch {
    /// Waits for the next change. Dropping the future loses none.
    ///
    /// A broken stream is resumed. If the node stays away for the call's timeout, this fails, and
    /// may be called again. The code [`PositionGone`](crate::api::Code::PositionGone) means that
    /// changes were missed for good: list the keys again, and watch from that listing.
    pub async fn next(&mut self) -> Result<WatchEvent, Error> {
        loop {
            let Some(stream) = &mut self.stream else {
                self.resume().await?;
                continue;
            };
            let broken = match self.parser.next() {
                Some(message) if message.event == "error" => Error::Refused(message.json()?),
                Some(message) => {
                    let is_change = matches!(&*message.event, "" | "message");
                    let event = (is_change && !message.data.is_empty()).then(|| message.json());
                    self.position = message.id.unwrap_or_else(|| self.position.clone());
                    match event {
                        Some(event) => return event,
                        None => continue,
                    }
                }
                None => match next_chunk(stream, LONGEST_SILENCE).await {
                    Ok(Some(chunk)) => {
                        self.parser.buffer.extend_from_slice(&chunk);
                        continue;
                    }
                    Ok(None) => Error::Unreachable(format!("{}: it hung up", self.endpoint())),
                    Err(error) => error,
                },
            };
            self.stream = None;
            if !self.may_pass(&broken) {
                return Err(broken);
            }
        }
    }

    /// The position just after the last change that was returned.
    pub fn position(&self) -> &str {
        &self.position
    }

    /// The URL of the node that is watched.
    pub fn endpoint(&self) -> &str {
        self.request.client.endpoint()
    }

    async fn resume(&mut self) -> Result<(), Error> {
        let deadline = Instant::now() + self.request.client.timeout;
        self.request.header(header::LAST_EVENT_ID, &self.position);
        self.parser = Parser::default();
        loop {
            sleep(RECONNECT_PAUSE).await;
            match self.request.send().await {
                Ok(answer) => {
                    self.stream = Some(answer.response);
                    return Ok(());
                }
                Err(error) if self.may_pass(&error) && Instant::now() < deadline => {}
                Err(error) => return Err(error),
            }
        }
    }

    fn may_pass(&self, error: &Error) -> bool {
        let passing = matches!(
            error,
            Error::Unreachable(_) | Error::Refused(Problem { status: 500.., .. })
        );
        passing && self.request.client.retries
    }
}

/// One server-sent event.
#[derive(Debug, Default)]
struct Message {
    id: Option<String>,
    event: String,
    data: String,
}

impl Message {
    fn json<T: serde::de::DeserializeOwned>(&self) -> Result<T, Error> {
        serde_json::from_str(&self.data).map_err(|error| Error::BadAnswer(error.to_string()))
    }
}

/// Cuts bytes into events. One that the stream broke off is never given out.
#[derive(Debug, Default)]
struct Parser {
    buffer: BytesMut,
    /// How much of the buffer is known to hold no line end.
    searched: usize,
    message: Message,
}

impl Parser {
    fn next(&mut self) -> Option<Message> {
        while let Some(end) = self.buffer[self.searched..]
            .iter()
            .position(|&b| b == b'\n')
        {
            let line = self.buffer.split_to(self.searched + end + 1);
            self.searched = 0;
            let line = String::from_utf8_lossy(&line);
            let line = line.trim_end_matches(['\r', '\n']);
            if line.is_empty() {
                return Some(std::mem::take(&mut self.message));
            }
            let (field, value) = line.split_once(':').unwrap_or((line, ""));
            let value = value.strip_prefix(' ').unwrap_or(value);
            match field {
                "id" => self.message.id = Some(value.to_owned()),
                "event" => value.clone_into(&mut self.message.event),
                // The data is JSON, in which a line end between lines would mean nothing.
                "data" => self.message.data.push_str(value),
                _ => {}
            }
        }
        self.searched = self.buffer.len();
        None
    }
}
