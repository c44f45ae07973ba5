struct Counter(u64);

#[frontdesk::actor]
impl Counter {
    fn add(&mut self, amount: std::rc::Rc<u64>) {
        self.0 += *amount;
    }
}

fn main() {}
