//! A token passed round a ring of actors.

use std::time::Instant;

use tokio::sync::oneshot;

use crate::frameworks::{Framework, Role, Workload, each};

#[derive(Clone, Copy)]
pub(crate) struct Ring {
    pub(crate) actors: u64,
    pub(crate) hops: u64,
}

struct Node<F: Framework> {
    next: Option<F::Ref<Node<F>>>,
    seen: u64,
}

enum ToNode<F: Framework> {
    /// The reply is how often the node has seen the token.
    Link(Option<F::Ref<Node<F>>>),
    Token {
        hops_left: u64,
        done: oneshot::Sender<()>,
    },
}

impl<F: Framework> Role for Node<F> {
    type Message = ToNode<F>;

    async fn handle(&mut self, message: ToNode<F>) -> u64 {
        match message {
            ToNode::Link(next) => self.next = next,
            ToNode::Token { hops_left: 0, done } => done.send(()).unwrap(),
            ToNode::Token { hops_left, done } => {
                self.seen += 1;
                let token = ToNode::Token { hops_left: hops_left - 1, done };
                F::tell::<Self>(self.next.as_ref().unwrap(), token).await;
            }
        }
        self.seen
    }
}

impl Workload for Ring {
    async fn run<F: Framework>(self, framework: F) -> f64 {
        let mut nodes = Vec::new();
        for _ in 0..self.actors {
            nodes.push(framework.spawn(Node::<F> { next: None, seen: 0 }).await);
        }
        for place in 0..nodes.len() {
            let next = nodes[(place + 1) % nodes.len()].clone();
            F::ask::<Node<F>>(&nodes[place], ToNode::Link(Some(next))).await;
        }

        let ((done, finished), start) = (oneshot::channel(), Instant::now());
        F::tell::<Node<F>>(&nodes[0], ToNode::Token { hops_left: self.hops, done }).await;
        finished.await.unwrap();
        let figure = each(start, self.hops);

        for node in nodes {
            assert_eq!(F::ask::<Node<F>>(&node, ToNode::Link(None)).await, self.hops / self.actors);
            F::release::<Node<F>>(node);
        }
        figure
    }
}
