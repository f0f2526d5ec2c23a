// Browsers start no Worker on a page that was opened from a file, and the search needs one.
// A hidden frame may load the same script, so it stands in for the Worker there.
if (location.protocol === "file:") {
  window.Worker = class extends EventTarget {
    constructor(url) {
      super();
      const frame = document.createElement("iframe");
      frame.hidden = true;
      this.scope = new Promise((resolve) => {
        frame.onload = () => {
          const scope = frame.contentWindow;
          scope.postMessage = (data) => this.dispatchEvent(new MessageEvent("message", { data }));
          const script = scope.document.createElement("script");
          script.src = url;
          script.onload = () => resolve(scope);
          scope.document.head.append(script);
        };
      });
      document.body.append(frame);
    }

    async postMessage(message) {
      const scope = await this.scope;
      const data = scope.structuredClone(message);
      scope.dispatchEvent(new scope.MessageEvent("message", { data }));
    }
  };
}
