//! Five tonic replicas and twenty clients with shared models, which make unary calls until they are
//! dropped. Each has a handle of its own, as a process would.
//!
//! One call in ten is *measured*. Its message is of those that no trainer sees, so the fleet's models
//! and one trained by hand are judged alike.

use std::{
    convert::Infallible,
    sync::{Arc, Mutex, RwLock},
    time::Duration,
};

use bytes::Bytes;
use http_body_util::BodyExt;
use tightwire::{
    Config, Model,
    grpc::{self, ClientLayer, ServerLayer},
    store::{ModelStore, SharedModels, Training},
    wire::Packer,
};
use tokio::{
    sync::oneshot,
    time::{MissedTickBehavior, interval},
};
use tokio_util::task::AbortOnDropHandle;
use tonic::{
    Request, Response,
    body::Body,
    transport::{Channel, server::TcpIncoming},
};
use tower::{BoxError, Layer, ServiceExt, service_fn};

use super::Raw;

pub const REPLICAS: usize = 5;
pub const CLIENTS: usize = 20;
const MEASURED: &str = "/fleet.Echo/Measured";
const PREFIX_LEN: usize = 5;

/// The messages of one shape.
pub struct Traffic {
    sampled: Vec<Bytes>,
    /// Each with the bytes that it takes with a model trained by hand on all the others.
    measured: Vec<(Bytes, usize)>,
}

impl Traffic {
    pub fn new(sampled: &[Vec<u8>], measured: &[Vec<u8>]) -> Arc<Self> {
        let mut packer =
            Packer::new(Config::default().model(Model::train(sampled).unwrap()).unwrap());
        let with_len = |message: &Vec<u8>| {
            let mut envelope = Vec::new();
            packer.pack(message, &mut envelope).unwrap();
            (message.clone().into(), PREFIX_LEN + envelope.len().min(message.len()))
        };
        let sampled = sampled.iter().cloned().map(Bytes::from).collect();
        Arc::new(Self { sampled, measured: measured.iter().map(with_len).collect() })
    }
}

#[derive(Clone, Default)]
pub struct Totals {
    pub calls: usize,
    pub failures: Vec<String>,
    /// Of the measured calls in both directions, refused attempts included.
    pub bytes: usize,
    pub bytes_by_hand: usize,
}

/// A server that shuts down once neither the list of replicas nor any call holds this.
struct Replica {
    address: String,
    _stop: oneshot::Sender<()>,
}

struct Shared {
    traffic: RwLock<Arc<Traffic>>,
    /// As a load balancer would have them.
    replicas: RwLock<[Option<Arc<Replica>>; REPLICAS]>,
    totals: Mutex<Totals>,
}

pub struct Fleet<S> {
    store: S,
    training: Training,
    /// The time between a client's calls.
    pace: Duration,
    shared: Arc<Shared>,
    clients: [Option<AbortOnDropHandle<()>>; CLIENTS],
}

impl<S: ModelStore + Clone> Fleet<S> {
    pub async fn start(
        store: S,
        training: Training,
        pace: Duration,
        traffic: Arc<Traffic>,
    ) -> Self {
        let (replicas, totals, clients) = Default::default();
        let shared = Arc::new(Shared { traffic: RwLock::new(traffic), replicas, totals });
        let mut fleet = Self { store, training, pace, shared, clients };
        for replica in 0..REPLICAS {
            fleet.restart_replica(replica).await;
        }
        (0..CLIENTS).for_each(|client| fleet.restart_client(client));
        fleet
    }

    pub fn change_traffic(&self, traffic: Arc<Traffic>) {
        *self.shared.traffic.write().unwrap() = traffic;
    }

    /// The totals since the last call of this.
    pub fn take_totals(&self) -> Totals {
        std::mem::take(&mut self.shared.totals.lock().unwrap())
    }

    /// Restarts one replica, and a fifth of the clients.
    pub async fn restart_wave(&mut self, wave: usize) {
        self.restart_replica(wave).await;
        (wave..CLIENTS).step_by(REPLICAS).for_each(|client| self.restart_client(client));
    }

    fn models(&self) -> SharedModels {
        SharedModels::new(self.store.clone(), self.training).skip_if(|method, _| method == MEASURED)
    }

    async fn restart_replica(&mut self, index: usize) {
        let listener = TcpIncoming::bind("127.0.0.1:0".parse().unwrap()).unwrap();
        let address = format!("http://{}", listener.local_addr().unwrap());
        let layer =
            ServerLayer::new(Config::default()).stateful_streams().shared_models(&self.models());
        let (stop, stopped) = oneshot::channel();
        tokio::spawn(grpc::server().layer(layer).serve_with_incoming_shutdown(
            service_fn(echo),
            listener.with_nodelay(Some(true)),
            async { _ = stopped.await },
        ));
        let replica = Arc::new(Replica { address, _stop: stop });
        self.shared.replicas.write().unwrap()[index] = Some(replica);
    }

    fn restart_client(&mut self, index: usize) {
        let layer =
            ClientLayer::new(Config::default()).stateful_streams().shared_models(&self.models());
        let calls = make_calls(self.shared.clone(), layer, self.pace, index);
        self.clients[index] = Some(AbortOnDropHandle::new(tokio::spawn(calls)));
    }
}

async fn echo(request: http::Request<Body>) -> Result<http::Response<Body>, Infallible> {
    let method = service_fn(async |call: Request<Bytes>| Ok(Response::new(call.into_inner())));
    Ok(tonic::server::Grpc::new(Raw).unary(method, request).await)
}

async fn make_calls(shared: Arc<Shared>, layer: ClientLayer, pace: Duration, client: usize) {
    let (balancer, mut ticks) = (Arc::new(Balancer::new(shared.clone())), interval(pace));
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    let channel = service_fn(move |request| balancer.clone().carry(request));
    let mut grpc = tonic::client::Grpc::new(layer.layer(channel));
    for count in 0.. {
        ticks.tick().await;
        let traffic = shared.traffic.read().unwrap().clone();
        // Each client goes through the messages in order, from a place of its own.
        let place = |len: usize, count: usize| (count + client * len / CLIENTS) % len;
        let (method, (message, by_hand)) = match count % 10 {
            0 => (MEASURED, traffic.measured[place(traffic.measured.len(), count / 10)].clone()),
            _ => (
                "/fleet.Echo/Sampled",
                (traffic.sampled[place(traffic.sampled.len(), count)].clone(), 0),
            ),
        };
        grpc.ready().await.unwrap();
        let echoed = grpc.unary(Request::new(message.clone()), method.parse().unwrap(), Raw).await;
        let mut totals = shared.totals.lock().unwrap();
        totals.calls += 1;
        totals.bytes_by_hand += 2 * by_hand;
        match echoed {
            Ok(echoed) if *echoed.get_ref() == message => {}
            Ok(_) => totals.failures.push("a message came back changed".into()),
            Err(status) => totals.failures.push(status.to_string()),
        }
    }
}

/// For each replica, its address when it was last called and the channel to that.
type Channels = [Option<(String, Channel)>; REPLICAS];

/// One client's connections, which it takes in turn.
struct Balancer {
    shared: Arc<Shared>,
    /// With the count of calls.
    state: Mutex<(usize, Channels)>,
}

impl Balancer {
    fn new(shared: Arc<Shared>) -> Self {
        Self { shared, state: Mutex::default() }
    }

    fn next_replica(&self) -> (Arc<Replica>, Channel) {
        let (calls, channels) = &mut *self.state.lock().unwrap();
        *calls += 1;
        // Measured calls must not all go to one replica.
        let index = (*calls + *calls / 10) % REPLICAS;
        let replica = self.shared.replicas.read().unwrap()[index].clone().unwrap();
        let address = replica.address.clone();
        channels[index].take_if(|(connected_to, _)| *connected_to != address);
        let connect = || (address.clone(), grpc::endpoint(address).unwrap().connect_lazy());
        (replica, channels[index].get_or_insert_with(connect).1.clone())
    }

    async fn carry(
        self: Arc<Self>,
        request: http::Request<Body>,
    ) -> Result<http::Response<Body>, BoxError> {
        let is_measured = request.uri().path() == MEASURED;
        let counted = |body: Body| {
            let shared = self.shared.clone();
            Body::new(body.inspect_frame(move |frame| {
                let len = frame.data_ref().filter(|_| is_measured).map_or(0, Bytes::len);
                shared.totals.lock().unwrap().bytes += len;
            }))
        };
        // A call that has chosen a replica must still find it after a restart.
        let (_replica, channel) = self.next_replica();
        Ok(channel.oneshot(request.map(counted)).await?.map(counted))
    }
}
