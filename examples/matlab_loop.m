% Registers an experiment and sends simulated trials until it stops.
% webwrite waits for its answer, so call it between trials.
url = getenv('STOPWISE_URL');
if isempty(url), url = 'http://127.0.0.1:8000'; end
experiment = [url '/v1/experiments/matlab-demo'];

post = weboptions('MediaType', 'application/json', 'ContentType', 'json', 'Timeout', 2);
if ~isempty(getenv('STOPWISE_API_KEY'))
    post.HeaderFields = {'Authorization', ['Bearer ' getenv('STOPWISE_API_KEY')]};
end
put = post;
put.RequestMethod = 'put';
webwrite(experiment, struct('method', 'martingale_z', 'stimulus', struct('probability', 0.5)), put);

rng('shuffle');
session = char(datetime('now', 'Format', 'yyyyMMdd-HHmmss-SSS'));
unsent = {};
refused = {};
decision = struct('stopped', false, 'summary', 'No decision yet.');

for trial = 1:500
    stimulus = 2 * (rand < 0.5) - 1;
    response = stimulus * (2 * (rand < 0.9) - 1);
    % The id makes a retry safe: a trial that is already stored is not counted again.
    id = sprintf('%s-%d', session, trial);
    unsent{end + 1} = struct('observation_id', id, 'stimulus', stimulus, 'response', response); %#ok<SAGROW>

    while ~isempty(unsent)
        try
            decision = webwrite([experiment '/observations'], unsent{1}, post);
        catch problem
            warning('Stopwise:notSent', '%s', problem.message);
            if ~contains(problem.identifier, {'HTTP409', 'HTTP422'})
                break % Try again after the next trial.
            end
            refused{end + 1} = unsent{1}; %#ok<SAGROW>
        end
        unsent(1) = [];
    end
    if isfield(decision, 'stopped') && decision.stopped, break, end
end

fprintf('%d trials are unsent, and %d were refused.\n', numel(unsent), numel(refused));
if isfield(decision, 'summary'), disp(decision.summary), end
