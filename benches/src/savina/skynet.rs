//! Each actor spawns ten, down to this many leaves, whose numbers are summed on the way back up.
//! The unit is a leaf.

use std::time::Instant;

use tokio::sync::oneshot;

use crate::frameworks::{Framework, Role, Workload, each};

#[derive(Clone, Copy)]
pub(super) struct Skynet(pub(super) u64);

enum Parent<F: Framework> {
    Node(F::Ref<Node<F>>),
    Main(oneshot::Sender<u64>),
}

struct Node<F: Framework> {
    framework: F,
    parent: Option<Parent<F>>,
    own: Option<F::Ref<Node<F>>>,
    sum: u64,
    awaited: u8,
}

enum ToNode<F: Framework> {
    Begin { own: F::Ref<Node<F>>, first: u64, leaves: u64 },
    Sum(u64),
}

async fn begin<F: Framework>(framework: &F, parent: Parent<F>, first: u64, leaves: u64) {
    let (parent, own) = (Some(parent), None);
    let node = Node { framework: framework.clone(), parent, own, sum: 0, awaited: 0 };
    let node = framework.spawn(node).await;
    F::tell::<Node<F>>(&node, ToNode::Begin { own: node.clone(), first, leaves }).await;
}

impl<F: Framework> Role for Node<F> {
    type Message = ToNode<F>;

    async fn handle(&mut self, message: ToNode<F>) -> u64 {
        match message {
            ToNode::Begin { own, first, leaves: 1 } => (self.own, self.sum) = (Some(own), first),
            ToNode::Begin { own, first, leaves } => {
                for tenth in 0..10 {
                    let (parent, leaves) = (Parent::Node(own.clone()), leaves / 10);
                    begin(&self.framework, parent, first + tenth * leaves, leaves).await;
                }
                (self.own, self.awaited) = (Some(own), 10);
            }
            ToNode::Sum(part) => (self.sum, self.awaited) = (self.sum + part, self.awaited - 1),
        }
        if let Some(parent) = self.parent.take_if(|_| self.awaited == 0) {
            match parent {
                Parent::Node(parent) => F::tell::<Self>(&parent, ToNode::Sum(self.sum)).await,
                Parent::Main(main) => main.send(self.sum).unwrap(),
            }
            F::release::<Self>(self.own.take().unwrap());
        }
        0
    }
}

impl Workload for Skynet {
    async fn run<F: Framework>(self, framework: F) -> f64 {
        let (start, (main, sum)) = (Instant::now(), oneshot::channel());
        begin(&framework, Parent::Main(main), 0, self.0).await;
        // For a million leaves, 499999500000.
        assert_eq!(sum.await.unwrap(), self.0 * (self.0 - 1) / 2);
        each(start, self.0)
    }
}
