//! Links over real sockets, with a stand-in for the replica.

use ordo_ordering::NodeId;
use tokio::io::AsyncReadExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;

use super::*;

const PATIENCE: Duration = Duration::from_secs(30);

struct Node {
    network: Arc<Network>,
    address: String,
    /// Messages, and the reasons of rejections.
    heard: mpsc::UnboundedReceiver<String>,
    accepting: JoinHandle<()>,
}

async fn listener() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    (listener, address)
}

impl Node {
    /// It greets with "hello", and rejects whoever says "rude".
    async fn start(name: &str) -> Self {
        let me = Identity {
            name: name.to_owned(),
            incarnation: NodeId(1),
        };
        let (network, mut events) = Network::new(me, None, None, LinkFaults::default());
        let (listener, address) = listener().await;
        let (hear, heard) = mpsc::unbounded_channel();
        let node = Self {
            accepting: tokio::spawn(network.clone().accept(listener)),
            network: network.clone(),
            address,
            heard,
        };
        tokio::spawn(async move {
            let receive = |_: &Identity, message: &[u8]| match message {
                b"rude" => Err(Rejection {
                    reason: "go away".to_owned(),
                    retired: true,
                }),
                _ => {
                    let _ = hear.send(String::from_utf8_lossy(message).into());
                    Ok(())
                }
            };
            while let Some(event) = events.recv().await {
                match event {
                    Event::Frames(inbound, run) => network.deliver(&inbound, &run, receive),
                    Event::Greet(_, link) => drop(link.send("hello".into())),
                    Event::Rejected(_, rejection) => drop(hear.send(format!("{rejection:?}"))),
                }
            }
        });
        node
    }

    fn dial(&self, name: &str, address: &str) {
        let peers = [(name.to_owned(), address.to_owned())];
        self.network.set_peers(&peers.into());
    }

    async fn hear(&mut self) -> String {
        let heard = tokio::time::timeout(PATIENCE, self.heard.recv()).await;
        heard.unwrap().unwrap()
    }
}

async fn pair() -> (Node, Node) {
    let (mut a, mut b) = (Node::start("a").await, Node::start("b").await);
    a.dial("b", &b.address);
    b.dial("a", &a.address.replace("127.0.0.1", "localhost"));
    assert_eq!([a.hear().await, b.hear().await], ["hello"; 2]);
    (a, b)
}

#[tokio::test]
async fn a_rejection_reaches_the_dialer_and_ends_what_follows_it() {
    let (mut a, mut b) = pair().await;
    for message in ["before", "rude", "after"] {
        a.network.send("b", message.as_bytes());
    }
    let rejection = a.hear().await;
    assert!(rejection.contains("go away") && rejection.contains("retired: true"));
    assert_eq!([b.hear().await, b.hear().await], ["before", "hello"]);
}

#[tokio::test]
async fn calls_tell_what_was_not_sent_from_what_is_unknown() {
    let (a, b) = pair().await;
    let (a, brief) = (&a.network, Duration::from_millis(50));
    let call = |through_faults, limit| a.call("b", b"echo", through_faults, limit);
    assert_eq!(call(true, PATIENCE).await, Err(CallError::NotSent));
    b.network
        .serve_calls(Box::new(|ask| Box::pin(async { ask })));
    assert_eq!(call(true, PATIENCE).await.unwrap(), "echo");
    assert_eq!(a.reach(&["z", "b"], PATIENCE).await.unwrap(), "b");

    let cut = |name| Faults::default().link(name, LinkFaults::cut());
    b.network.set_faults(&cut("a")).unwrap();
    assert_eq!(call(true, brief).await, Err(CallError::Unknown));
    assert_eq!(a.reach(&["b"], brief).await, None);
    a.set_faults(&cut("b")).unwrap();
    assert_eq!(call(true, PATIENCE).await, Err(CallError::NotSent));
    assert_eq!(call(false, PATIENCE).await.unwrap(), "echo");

    b.network.set_faults(&Faults::default()).unwrap();
    b.accepting.abort();
    assert!(call(false, PATIENCE).await.is_err());
}

#[tokio::test]
async fn bad_faults_change_nothing() {
    let (a, _b) = pair().await;
    let good = Faults::default().link("b", LinkFaults::delayed(5));
    a.network.set_faults(&good).unwrap();
    for bad in [
        Faults::default().link("z", LinkFaults::cut()),
        Faults::default().link("b", LinkFaults::delayed(u64::MAX)),
        Faults::default().link("b", LinkFaults::default().with_loss(1.5)),
        Faults::default().skewed(i64::MIN),
    ] {
        assert!(a.network.set_faults(&bad).is_err());
        assert_eq!(a.network.faults(), good);
    }
}

#[tokio::test]
async fn a_connection_that_falls_silent_is_dialed_again() {
    let a = Node::start("a").await;
    let (listener, address) = listener().await;
    a.dial("b", &address);
    let (stream, _) = listener.accept().await.unwrap();
    let mut silent = tls::secure(stream, None, None).await.unwrap();
    handshake::accept(&mut silent, "b", None).await.unwrap();
    let again = tokio::time::timeout(PATIENCE, listener.accept()).await;
    assert!(again.is_ok());
}

#[tokio::test]
async fn silent_strangers_make_way_for_a_peer() {
    let (a, mut b) = (Node::start("a").await, Node::start("b").await);
    let mut strangers = Vec::new();
    for _ in 0..100 {
        strangers.push(TcpStream::connect(&b.address).await.unwrap());
    }
    a.dial("b", &b.address);
    assert_eq!(b.hear().await, "hello");
    let _ = strangers[0].read_to_end(&mut Vec::new()).await;
    // Had the first timed out instead of being pushed out, the last would be gone as well.
    strangers[99].read_exact(&mut [0; 12]).await.unwrap();
    let last = strangers[99].try_read(&mut [0]).unwrap_err();
    assert_eq!(last.kind(), std::io::ErrorKind::WouldBlock);
}
