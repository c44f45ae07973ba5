struct Counter(u64);

#[frontdesk::actor]
impl Counter {
    async fn add(&mut self, amount: u64) {
        let amount = std::rc::Rc::new(amount);
        tokio::task::yield_now().await;
        self.0 += *amount;
    }
}

fn main() {}
