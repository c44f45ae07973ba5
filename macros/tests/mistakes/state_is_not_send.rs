struct Counter(std::rc::Rc<u64>);

#[frontdesk::actor]
impl Counter {
    fn get(&self) -> u64 {
        *self.0
    }
}

fn main() {}
